"""The search for a first stage of many integer variables, over a continuous recourse.

Start with `branch_and_benders.py`. `search_tree.py` branches, `rounding.py` and `neighbourhoods.py`
find decisions, and `patience.py` says when HiGHS takes over.
"""
