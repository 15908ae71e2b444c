"""Stochastic programs as data, in the user's own sense and units.

Every reader writes a `NamedLinearModel` (`linear_model.py`); start there. `assembly.py` turns it
into the arrays of `two_stage.py`, and `multistage.py` holds longer ones. `risk.py` has the risk
measures that users choose from.
"""
