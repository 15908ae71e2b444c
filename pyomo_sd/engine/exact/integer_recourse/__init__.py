"""One finite sample whose objective is not convex, solved to a proven gap.

`search.py` chooses the steps, and `sample.py` holds what they share. `binary_tree.py` and
`boxes.py` search the first stage. `lagrangian.py`, `fenchel.py` and `exclusion.py` give cuts,
and `completion.py` takes the incumbent to the extensive form.
"""
