"""Gose's rules for a cell's upper bound, where only right-hand sides and technology are random.

A rule gives margins, one for each coordinate, such that the cell's mean cost is at most the cost at
its mean plus their sum.
"""
