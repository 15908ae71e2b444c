"""Sequential bounding: deterministic bounds from a partition of the support (Gose, 2013).

The main loop is in `rounds.py`, and `stopping.py` ends it. `support` cuts the outcomes into cells,
`refinement.py` bounds and splits them, and `rules` has the thesis's bounds on one cell.
`multistage` is the same method on a scenario tree.
"""
