"""What surrounds a run: its time limit, worker processes, MPI ranks and checkpoints.

Start at `run.py`, whose `Run` gives a method all of these.
"""
