"""The forward and backward passes, which find the cuts."""
