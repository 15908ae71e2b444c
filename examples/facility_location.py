"""Which depots to open, and how large to build them, before demands are known.

The data are synthetic. Run it with `python examples/facility_location.py`.
"""

import math

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

SITES = {"A": (1, 1), "B": (5, 2), "C": (9, 1), "D": (2, 8), "E": (8, 8)}
TOWNS = {1: (0, 3), 2: (3, 0), 3: (6, 4), 4: (10, 2), 5: (1, 9), 6: (5, 7), 7: (9, 9), 8: (8, 5)}
OPENING_COST, SIZE_COST, LARGEST_SIZE, PENALTY = 180, 2, 160, 20


def scenario_creator(name: str = "facility location") -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="facility location")
    sites, towns = list(SITES), list(TOWNS)
    m.demand = pyo.Param(towns, initialize=30, mutable=True)

    m.opened = pyo.Var(sites, within=pyo.Binary)
    m.size = pyo.Var(sites, within=pyo.NonNegativeReals)
    m.sent = pyo.Var(sites, towns, within=pyo.NonNegativeReals)
    m.unmet = pyo.Var(towns, within=pyo.NonNegativeReals)

    m.built = pyo.Constraint(sites, rule=lambda m, s: m.size[s] <= LARGEST_SIZE * m.opened[s])
    m.supply = pyo.Constraint(sites, rule=lambda m, s: sum(m.sent[s, :]) <= m.size[s])
    m.service = pyo.Constraint(
        towns, rule=lambda m, t: sum(m.sent[:, t]) + m.unmet[t] >= m.demand[t]
    )
    m.cost = pyo.Objective(
        expr=sum(OPENING_COST * m.opened[s] + SIZE_COST * m.size[s] for s in sites)
        + sum(math.dist(SITES[s], TOWNS[t]) * m.sent[s, t] for s, t in m.sent)
        + PENALTY * sum(m.unmet.values())
    )

    sd.first_stage(m, m.opened, m.size)
    sd.uncertain(m.demand, stats.lognorm(0.4, scale=30))
    return m


if __name__ == "__main__":
    model = scenario_creator()
    print(pyo.SolverFactory("sd_compromise").solve(model, gap=5e-3).sd)
    print("Open", [site for site in SITES if model.opened[site].value == 1])
