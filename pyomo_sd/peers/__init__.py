"""Everything that calls mpi-sppy."""
