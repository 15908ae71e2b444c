"""Stochastic dual dynamic programming. Stages are numbered from zero in here, and from one outside.

`graph` turns a program into stages, nodes and outcomes. `policy` holds the cuts and decides with
them. `training` finds the cuts, `bounds` says how good they are, and `method` runs it all.
"""
