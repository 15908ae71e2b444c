"""Tighter second stages, which cost the same at every integer decision and more between them.

`flow_bounds.py` limits the flows that a binary switches on, and `lifted_rows.py` lifts rows.
"""
