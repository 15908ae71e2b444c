"""Pyomo's modelling constructs as linear rows and helper variables, one file for each."""
