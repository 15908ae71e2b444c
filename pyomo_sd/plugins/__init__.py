"""The solvers that Pyomo's `SolverFactory` gives.

`solver.py` registers them and is the classic interface. `contrib.py` is that of
`pyomo.contrib.solver`. Both call `api/solving.py`.
"""
