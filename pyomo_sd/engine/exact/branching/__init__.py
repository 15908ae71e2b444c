"""The searches for an integer first stage over a continuous recourse.

`branch_and_cut.py` takes few integer variables and any number of outcomes. `branch_and_benders.py`
takes large problems: `search_tree.py` branches for it, `rounding.py` and `neighbourhoods.py` find
its decisions, and `patience.py` says when HiGHS takes over.
"""
