"""One finite sample, solved to a proven gap.

`sample_solver.py` is the interface and `choice.py` picks an implementation: `level.py`,
`primal_dual.py`, `extensive_form.py`, or one in `branching` or `integer_recourse`.
"""
