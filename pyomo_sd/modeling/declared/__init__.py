"""Problems given as one Pyomo model, with its stages and its distributions declared on it.

Start at `declarations.py`, which users call; `compilation.py` turns the model into a program.
A new kind of distribution goes into `factors.py`.
"""
