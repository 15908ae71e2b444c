"""Loops over stored duals: each outcome's shortlist, and the highest of many sparse ones."""
