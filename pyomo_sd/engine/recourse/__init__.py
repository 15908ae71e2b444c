"""The second stage's side of a decomposition: its values, its duals, and cuts from them.

Start with `oracle.py`. `minorants.py` makes cuts of its duals, and `pool.py` keeps them for reuse.
Under random costs, `basis_pool.py` keeps bases, whose duals `split_duals.py` fits to each outcome.
"""
