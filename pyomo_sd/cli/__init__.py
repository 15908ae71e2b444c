"""The `pyomo-sd` command."""
