"""The runs whose checkpoints are kept in `tests/data`.

Run as a script, it interrupts each part of the way through, and leaves its checkpoint in the
current folder.
"""

import contextlib
import signal
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from newsvendors import newsvendor

import pyomo_sd as sd
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.runtime import checkpoint


def three_stalls():
    """They share the stock that is left over, so that the cuts need several rounds."""
    m, stalls = pyo.ConcreteModel(), range(3)
    m.demand = pyo.Param(stalls, mutable=True, initialize=0)
    m.order, m.sold, m.moved = (pyo.Var(stalls, bounds=(0, 200)) for _ in range(3))
    m.limits = pyo.ConstraintList()
    for k in stalls:
        m.limits.add(m.sold[k] + m.moved[k] <= m.order[k] + m.moved[(k + 1) % 3])
        m.limits.add(m.sold[k] <= m.demand[k])
    profit = sum((5 + k) * m.sold[k] - 3 * m.order[k] - m.moved[k] for k in stalls)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    sd.first_stage(m, m.order)
    sd.uncertain(m.demand, sd.Discrete(20 + np.outer(np.arange(200), [7, 11, 29]) % 97))
    return m


RUNS = {
    "finite": (three_stalls, {}),
    "sampled": (newsvendor, {"samples": 32, "replications": 8, "evaluation_samples": 128}),
}


@contextlib.contextmanager
def counting_solves(interrupt_at=None):
    """A list that gains an element for each batch of second stages."""
    calls, solve = [], Oracle._solve

    def counting(*given, **named):
        calls.append(None)
        if len(calls) == interrupt_at:
            signal.raise_signal(signal.SIGINT)
        return solve(*given, **named)

    with mock.patch.object(Oracle, "_solve", counting):
        yield calls


def write_checkpoint(name):
    model, options = RUNS[name]
    with counting_solves() as calls:
        sd.solve(model(), workers=1, **options)
    path = f"checkpoint-format-{checkpoint.FORMAT}-{name}"
    with (
        mock.patch.object(checkpoint.Checkpoint, "is_due", True),
        counting_solves(interrupt_at=len(calls) // 2),
    ):
        assert sd.solve(model(), workers=1, checkpoint=path, **options).status == "interrupted"


if __name__ == "__main__":
    for name in RUNS:
        write_checkpoint(name)
