"""Confidence intervals, and how large a sample they need."""
