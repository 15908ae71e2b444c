"""The compiled dual simplex method that re-solves the second stage."""
