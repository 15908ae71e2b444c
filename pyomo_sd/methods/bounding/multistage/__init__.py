"""Sequential bounding for many stages (Gose, 2013, chapter 4).

Start with `search.py`. It alternates between refining a partition's tree (`refinement.py`) and the
`stagewise` bounds, which need no tree.
"""
