"""Limits, workers and progress."""
