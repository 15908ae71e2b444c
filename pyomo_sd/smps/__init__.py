"""The SMPS file format: a core, a time and a stoch file.

Start at `reader.py`, which finds the files (`locate.py`) and reads them with `core.py`,
`periods.py` and `stoch.py`. `writer.py` goes the other way.
"""
