"""A gas supplier nominates each hour's delivery in advance, and meets the demand from its pipes.

The first stage is large, and has constraints of its own. The data are synthetic. Run it with
`python examples/nominations.py`.
"""

import math

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

import pyomo_sd as sd

LARGEST_CHANGE = 12.0  # of the nomination, from one hour to the next
LINEPACK = 60.0  # the gas that the pipes can store


def hourly_demand(rng: np.random.Generator, hours: int) -> np.ndarray:
    """It peaks twice a day, and follows a cold that changes every twelve hours."""
    clock, turns = np.arange(hours), np.arange(0, hours + 12, 12)
    cold = np.interp(clock, turns, rng.normal(size=len(turns)))
    usual = 120 + 35 * np.sin(math.tau * clock / 12)
    return (usual + 18 * cold + rng.normal(0, 4, hours)).round(1)


def scenario_creator(name: str, hours: int = 360) -> pyo.ConcreteModel:
    demand = hourly_demand(np.random.default_rng(int(name.removeprefix("scen"))), hours)
    price = (30 + 4 * np.sin(math.tau * np.arange(hours) / 168)).round(2)

    m = pyo.ConcreteModel(name="nominations")
    m.hours = pyo.RangeSet(0, hours - 1)
    m.nominated = pyo.Var(m.hours, bounds=(0, 250))
    m.packed = pyo.Var(m.hours, bounds=(0, LINEPACK))
    m.short = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    m.long = pyo.Var(m.hours, within=pyo.NonNegativeReals)

    @m.Constraint(range(1, hours))
    def steady(m: pyo.ConcreteModel, t: int) -> object:
        return -LARGEST_CHANGE, m.nominated[t] - m.nominated[t - 1], LARGEST_CHANGE

    @m.Constraint(m.hours)
    def balance(m: pyo.ConcreteModel, t: int) -> object:
        before = m.packed[t - 1] if t else LINEPACK / 2
        return m.packed[t] - before == m.nominated[t] + m.short[t] - m.long[t] - demand[t]

    # A shortfall is bought dearly, and a surplus is sold cheaply.
    contract = sum(price[t] * m.nominated[t] for t in m.hours)
    imbalance = sum(price[t] * (1.6 * m.short[t] - 0.6 * m.long[t]) for t in m.hours)
    m.cost = pyo.Objective(expr=contract + imbalance)
    attach_root_node(m, contract, [m.nominated])
    return m


if __name__ == "__main__":
    print(sd.solve(sd.Scenarios(scenario_creator, [f"scen{k}" for k in range(20)]), gap=1e-3))
