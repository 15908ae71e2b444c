"""What the methods share: the recourse oracle, the dual pool and the masters."""
