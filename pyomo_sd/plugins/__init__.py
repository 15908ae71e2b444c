"""The solvers that `SolverFactory` gives."""
