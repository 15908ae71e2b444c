"""The expected cost of a given decision, exact or from fresh outcomes.

Start with `expected_costs.py`. `assessment.py` adds time limits and infeasible outcomes to it.
"""
