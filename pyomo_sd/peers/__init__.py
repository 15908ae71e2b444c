"""The methods that run on mpi-sppy, there to be compared with: `ef`, `ph` and `lshaped`.

They are declared in `extensive.py`, `two_stage_hedging.py` and `lshaped.py`. Start with
`sample.py`, which makes the scenarios that mpi-sppy is given.
"""
