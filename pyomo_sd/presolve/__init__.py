"""Presolve: reductions of a program that hold in every outcome, in the user's own units.

Start with `pipeline.py`, which lists the reductions and inverts them. Each one finds its candidates
in the arrays of `ranges.py`, and makes its changes in the `Draft` of `draft.py`.
"""
