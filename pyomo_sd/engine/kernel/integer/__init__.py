"""Branch and bound on the kernel, for second stages with integer variables.

`state.py` has its arrays, and `search.py` its entry point and main loop.
"""
