"""Whether a decision has a recourse in every outcome, and not only in those that were drawn.

Start with `verdict.py`. It tries a proof, and otherwise searches for an outcome that fails.
"""
