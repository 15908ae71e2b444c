"""Production with set-up costs, where a better product can stand in for a worse one.

The model and its demand distributions are those of A. Gose, Sequential Bounding Methods for
Stochastic Programming Models of Production Planning, PhD thesis, 2013, section 3.6. The thesis does
not list its costs, so these are synthetic. Run it with `python examples/substitution.py`.
"""

import math
from collections import defaultdict

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

_LOG_VARIANCE = math.log(1.01)
DEMANDS = {
    "normal": stats.norm(100, 10),
    "lognormal": stats.lognorm(_LOG_VARIANCE**0.5, scale=100 * math.exp(-_LOG_VARIANCE / 2)),
    "narrow": stats.uniform(10, 90),
    "wide": stats.uniform(10, 990),
}


def scenario_creator(
    name: str = "substitution",
    products: int = 3,
    demand: str = "narrow",
    expensive: bool = False,
    capacitated: bool = False,
    set_ups: bool = True,
) -> pyo.ConcreteModel:
    """The capacitated variant has no substitution and no set-ups, and a limit on production."""
    kinds, distribution = range(1, products + 1), DEMANDS[demand]
    unit_cost = {i: (5 if expensive else 1) * (1 + (products - i) / products) for i in kinds}
    pairs = [(i, j) for i in kinds for j in kinds if i == j or (i < j and not capacitated)]
    m = pyo.ConcreteModel(name="substitution")
    m.demand = pyo.Param(kinds, initialize=100, mutable=True)

    m.made = pyo.Var(kinds, within=pyo.NonNegativeReals)
    m.used = pyo.Var(pairs, within=pyo.NonNegativeReals)
    m.left = pyo.Var(kinds, within=pyo.NonNegativeReals)
    m.unmet = pyo.Var(kinds, within=pyo.NonNegativeReals)
    sd.first_stage(m, m.made)

    takers, givers = defaultdict(list), defaultdict(list)
    for i, j in pairs:
        takers[i].append(m.used[i, j])
        givers[j].append(m.used[i, j])
    # An inequality, since a normal demand can be negative.
    m.service = pyo.Constraint(kinds, rule=lambda m, j: sum(givers[j]) + m.unmet[j] >= m.demand[j])
    m.supply = pyo.Constraint(kinds, rule=lambda m, i: sum(takers[i]) + m.left[i] == m.made[i])
    cost = sum(c * (m.made[i] + 0.1 * m.left[i] + 3 * m.unmet[i]) for i, c in unit_cost.items())
    cost += sum(0.1 * (unit_cost[i] + unit_cost[j] * (i < j)) * m.used[i, j] for i, j in pairs)
    if capacitated:
        m.capacity = pyo.Constraint(expr=sum(m.made.values()) <= products * distribution.mean())
    elif set_ups:
        m.set_up = pyo.Var(kinds, within=pyo.Binary)
        most = {i: (products + 1 - i) * distribution.ppf(0.9999) for i in kinds}
        m.link = pyo.Constraint(kinds, rule=lambda m, i: m.made[i] <= most[i] * m.set_up[i])
        cost += sum(20 * unit_cost[i] * m.set_up[i] for i in kinds)
        sd.first_stage(m, m.set_up)
    m.cost = pyo.Objective(expr=cost)
    sd.uncertain(m.demand, distribution)
    return m


if __name__ == "__main__":
    model = scenario_creator()
    solution = sd.solve(model, "bounding", gap=1e-3)
    print(solution)
