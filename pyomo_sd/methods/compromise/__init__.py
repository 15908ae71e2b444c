"""Replications, the compromise decision and its bounds (Liu, 2016, chapter 3)."""
