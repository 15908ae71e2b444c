"""Thin adapters for the outside solvers, which know nothing of stages or outcomes.

`highs.py` alone imports highspy, and `quadratic.py` alone DAQP and PIQP. `milp.py` is the usual way
to hand HiGHS a whole program.
"""
