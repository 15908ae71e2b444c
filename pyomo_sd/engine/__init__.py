"""The numerical core that all methods share. It always minimises, in scaled units.

Start with `context.py`, which holds what a method works with. Then read downward: `evaluation`,
`exact`, `master` and `recourse`, `forms`, and last the compiled `kernel` and the outside `solvers`.
"""
