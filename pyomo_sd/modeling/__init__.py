"""Pyomo models in, the array form out, and values back into the model.

Start at `problem.py`, which takes whatever a user gives. `declared/` has models with `uncertain`
parameters, `creators/` scenario creators, and `mpisppy/` that package's conventions. All are read
by `extraction.py`, with `constructs/` for what is not linear as written. `values.py` writes back.
"""
