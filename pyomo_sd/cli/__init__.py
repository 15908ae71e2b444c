"""The `pyomo-sd` command.

`main.py` has one function for each command, `arguments.py` the flags, and `problems.py` picks the
reader for the PROBLEM argument.
"""
