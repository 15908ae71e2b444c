"""The solution methods, from arrays to a `Solution`."""
