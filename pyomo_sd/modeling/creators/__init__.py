"""Problems given by a scenario creator: a function from a scenario's name to a Pyomo model.

`scenarios.py` has the public class. Start at `creation.py`, which calls the creator, and keeps
only the numbers in which each scenario differs from the first (`differences.py`).
`reader.py` finds those quickly, by holding a `snapshot.py` against the first's `template.py`.
Scenarios that declare distributions of their own are joined in `mixture.py`.
"""
