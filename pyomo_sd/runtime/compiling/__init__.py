"""When the kernels are compiled, and how small problems are answered until then.

Start at `entry_point.py`, which makes that choice for each call into a kernel.
"""
