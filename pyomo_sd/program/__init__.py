"""The array form of a problem, its randomness, and the answers given for it."""
