"""mpi-sppy's conventions for models, in both directions.

In: `modules.py` reads a model's module as its driver does, and `pysp.py` a PySP folder.
Out: `export.py` gives any problem to mpi-sppy as a scenario creator.
"""
