"""Limits, workers, checkpoints and progress."""
