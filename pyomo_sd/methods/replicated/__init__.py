"""What the compromise method and SAA share: independent samples, and bounds from them.

Start with `schedule.py`. A rule in `stopping.py` runs `rounds.py`; a round solves a `batch.py` of
samples, each a `replication.py`, and `bounds.py` makes the intervals. A problem with few outcomes
goes to `enumeration.py` instead.
"""
