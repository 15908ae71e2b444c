"""The compiled dual simplex method for large programs, in which a pivot touches few rows.

`state.py` has its arrays, `batch.py` its entry point, and `simplex.py` the path of one program.
"""
