"""Upper bounds: exact on a small tree, by simulation, and by inner approximation."""
