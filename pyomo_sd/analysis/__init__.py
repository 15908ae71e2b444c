"""Questions about a decision or a problem, beyond its optimum.

`evaluation.py` costs a given decision, and is the place to start. `information.py` has the VSS and
EVPI, `frontier.py` the mean-risk frontier, `study.py` the sampling study, and `simulation.py` the
rolling horizon. Each holds its own options. The public functions that call them are in `api`.
"""
