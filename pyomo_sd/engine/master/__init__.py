"""The first stage's side of a decomposition.

`region.py` holds the decisions that are not ruled out, and `cutting_planes.py` the cuts over them.
"""
