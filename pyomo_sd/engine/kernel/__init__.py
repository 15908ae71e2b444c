"""The compiled simplex method, which solves one small linear program for many outcomes.

`state.py` has its arrays, `batch.py` its entry point, and `simplex.py` the path of one outcome.
"""
