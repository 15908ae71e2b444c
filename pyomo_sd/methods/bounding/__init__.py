"""Sequential bounding: deterministic bounds from a partition of the support."""
