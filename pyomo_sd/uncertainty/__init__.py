"""Distributions of the uncertain parameters, and the samples and scenario trees drawn from them.

Start at `distributions.py`. `formula.py` has coefficients as functions of the parameters, and
`sampling.py` the sampling schemes. For many stages, read `process.py` and then `tree.py`.
"""
