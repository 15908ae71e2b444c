"""Pyomo models in, arrays out, and values back."""
