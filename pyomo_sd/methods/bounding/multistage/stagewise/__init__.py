"""Bounds from one convex function for each stage: the cost from there on, by the state.

Cuts lie below that function, and interpolation between states whose cost is bounded lies above it.
The second defines a policy that is feasible in every outcome. Neither needs a tree, so the work
grows with the number of stages and not exponentially in it.
"""
