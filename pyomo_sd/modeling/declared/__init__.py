"""Problems given as one Pyomo model, with its stages and its distributions declared on it.

Start at `declarations.py`, which users call; `compilation.py` turns the model into a program.
A new kind of distribution goes into `factors.py`. `slips.py`, `derived.py` and `foresight.py`
refuse a model that may describe another problem than was meant.
"""
