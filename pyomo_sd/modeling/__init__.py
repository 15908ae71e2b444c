"""Pyomo models in, arrays out."""
