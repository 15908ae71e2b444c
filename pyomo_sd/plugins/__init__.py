"""The `SolverFactory` classes."""
