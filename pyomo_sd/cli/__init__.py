"""The `pyomo-sd` command.

`main.py` has one function for each command. `parsers.py` declares the flags, `help.py` has the
words of `--help`, `arguments.py` reads a command line, and `problems.py` picks PROBLEM's reader.
"""
