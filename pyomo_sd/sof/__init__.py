"""StochOptFormat, the JSON format of policy graphs that SDDP.jl reads and writes.

Start with `reader.py`, which joins the layers of `graph.py` and the programs of `subproblem.py`.
"""
