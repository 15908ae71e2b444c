"""The ways to make a scenario tree (Gose, 2013, chapter 4). Start with `generators.py`."""
