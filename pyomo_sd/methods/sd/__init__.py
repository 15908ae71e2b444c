"""Regularized stochastic decomposition (Higle and Sen, 1994; Liu, 2016, chapter 3).

The main loop is `Decomposition.run` in `decomposition.py`, and the rules that end it are in
`stopping.py`. `method.py` declares the method and evaluates its decision. `choice.py` picks how the
outcomes get their duals: from a pool of duals, from stored bases (chapter 4), or by solving again.
"""
