"""The public functions, the list of methods, and the choice among them.

Start with `solving.py`, which has the path of `solve`. `registry.py` lists the methods,
`choice.py` is the method `auto`, and `loading.py` puts a solution back into a Pyomo model.
"""
