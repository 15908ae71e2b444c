"""The statistics: confidence intervals, significance tests, and the planning of sample sizes.

Start with `intervals.py`. Nothing here knows of a stochastic program.
"""
