"""The runs whose checkpoints and policies are kept in `tests/data`.

Run as a script, it writes them in today's format into the current folder. Each run is stopped part
of the way through.
"""

import contextlib
import signal
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from newsvendors import newsvendor
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.methods.sddp.policy import policy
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


def tied_stalls():
    """Its products are written in another order than that of the variables."""
    m = three_stalls()
    m.profit.expr -= 0.01 * (m.order[2] + m.order[1] + m.order[0]) ** 2
    return m


def mill(price=90.0, noise=None):
    """Five weeks of making and selling. Demand remembers the week before, and must be met."""
    m, weeks = pyo.ConcreteModel(), range(1, 6)
    m.noise = pyo.Param(weeks[1:], mutable=True, initialize=0)
    m.made, m.stock = pyo.Var(weeks, bounds=(0, 0.6)), pyo.Var(weeks, bounds=(0, 900))
    m.extra = pyo.Var(weeks, bounds=(0, 100))
    m.balance, demand = pyo.ConstraintList(), 0
    for t in weeks:
        demand = 0.5 * demand + m.noise[t] if t > 1 else 0
        before = m.stock[t - 1] + 1000 * m.made[t - 1] if t > 1 else 100
        m.balance.add(m.stock[t] == before - m.extra[t] - demand)
    earned = (price * m.extra[t] - (4e4 + 9e3 * t) * m.made[t] - 11 * m.stock[t] for t in weeks)
    m.profit = pyo.Objective(expr=sum(earned), sense=pyo.maximize)
    sd.stages(m, *([m.made[t], m.stock[t], m.extra[t]] for t in weeks))
    for t in m.noise:
        sd.uncertain(m.noise[t], noise or sd.Discrete([130, 250, 400], [0.3, 0.5, 0.2]), stage=t)
    return m


NOISE, SAMPLED = stats.uniform(130, 270), {"branching": 3, "evaluation_samples": 64}
RUNS = {
    "finite": (three_stalls, {}),
    "quadratic": (tied_stalls, {}),
    "sddp": (mill, {"method": "sddp"}),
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
    path = f"checkpoint-format-{checkpoint.FORMAT}-{name}"
    if name == "sddp":
        sd.solve(model(), workers=1, checkpoint=path, iterations=4, **options)
        return
    with counting_solves() as calls:
        sd.solve(model(), workers=1, **options)
    with (
        mock.patch.object(checkpoint.Checkpoint, "is_due", True),
        counting_solves(interrupt_at=len(calls) // 2),
    ):
        assert sd.solve(model(), workers=1, checkpoint=path, **options).status == "interrupted"


def write_policies():
    path = f"policy-format-{policy.FORMAT}"
    sd.solve(mill(), "sddp", workers=1).policy.save(f"{path}-listed")
    sd.solve(mill(noise=NOISE), "sddp", workers=1, **SAMPLED).policy.save(f"{path}-sampled")


if __name__ == "__main__":
    for name in RUNS:
        write_checkpoint(name)
    write_policies()
