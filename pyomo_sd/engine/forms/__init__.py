"""A problem as the engine sees it: minimised, scaled, and with outcomes as deviations.

Start with `standard_form.py` for two stages, and `periods.py` for more. `risk_measures.py` turns
the outcomes' costs into one objective.
"""
