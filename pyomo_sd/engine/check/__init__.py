"""The check that trusts no solver: it turns duals and solutions into bounds that hold.

Every tolerance here is a share of the terms in one row or column. The engine scales by powers of
two, so each test gives the very same result as it would in the user's units. Start with
`duality.py` for lower bounds and `feasibility.py` for upper ones. The simplex kernels have these
tests compiled in, as `kernel/check.py`.
"""
