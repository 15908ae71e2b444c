"""The stochastic quasi-gradient method: its loop in `method.py`, with `steps` and `stopping`."""
