"""One finite sample, solved to a proven gap.

`sample_solver.py` is the interface and `choice.py` picks an implementation: `level.py`,
`branch_and_cut.py`, `integer_recourse/` or `extensive_form.py`.
"""
