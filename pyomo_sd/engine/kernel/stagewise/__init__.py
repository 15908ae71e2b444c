"""The compiled dual simplex method for one stage of a multistage program, under many cuts.

The cuts stay outside the basis until they are violated, so the basis has only the stage's own rows
and a slot for each cut that can bind at once. Every answer is checked against the original numbers.
"""
