"""A multistage program as a policy graph: its stages, their states, nodes and outcomes."""
