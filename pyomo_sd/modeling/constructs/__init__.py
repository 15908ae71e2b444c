"""Pyomo's modelling constructs as linear rows and helper variables, one file for each.

Start at `linearization.py`, the model that they write into. `bounds.py` finds each big-M.
"""
