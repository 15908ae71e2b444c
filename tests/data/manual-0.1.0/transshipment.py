"""Seven retailers choose their stock, and ship to each other once demand is known.

The model is that of L. Zhao and S. Sen, "A comparison of sample-path-based simulation-optimization
and stochastic decomposition for multi-location transshipment problems", Winter Simulation
Conference, 2006. Run it with `python examples/transshipment.py`.
"""

import math

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

MEAN = {1: 100, 2: 200, 3: 150, 4: 170, 5: 180, 6: 170, 7: 170}
DEVIATION = {1: 20, 2: 50, 3: 30, 4: 50, 5: 40, 6: 30, 7: 50}
HOLDING, SHORTAGE = 1.0, 4.0


def scenario_creator(
    name: str = "transshipment", shipping: float = 0.1, copies: int = 1
) -> pyo.ConcreteModel:
    """There are seven retailers for each copy."""
    like = {i: (i - 1) % len(MEAN) + 1 for i in range(1, copies * len(MEAN) + 1)}
    m = pyo.ConcreteModel(name="transshipment")
    m.retailers = pyo.Set(initialize=list(like))
    m.routes = pyo.Set(initialize=[(i, j) for i in like for j in like if i != j])
    m.demand = pyo.Param(
        m.retailers, initialize={i: MEAN[k] for i, k in like.items()}, mutable=True
    )

    m.stock = pyo.Var(m.retailers, within=pyo.NonNegativeReals)
    m.used = pyo.Var(m.retailers, within=pyo.NonNegativeReals)
    m.left = pyo.Var(m.retailers, within=pyo.NonNegativeReals)
    m.short = pyo.Var(m.retailers, within=pyo.NonNegativeReals)
    m.shipped = pyo.Var(m.routes, within=pyo.NonNegativeReals)

    m.supply = pyo.ConstraintList()
    m.service = pyo.ConstraintList()
    for i in m.retailers:
        sent = sum(m.shipped[i, j] for j in m.retailers if j != i)
        received = sum(m.shipped[j, i] for j in m.retailers if j != i)
        m.supply.add(m.used[i] + sent + m.left[i] == m.stock[i])
        m.service.add(m.used[i] + received + m.short[i] == m.demand[i])
    m.cost = pyo.Objective(
        expr=HOLDING * sum(m.left.values())
        + SHORTAGE * sum(m.short.values())
        + shipping * sum(m.shipped.values())
    )

    sd.first_stage(m, m.stock)
    # A negative demand would have no feasible recourse, so the normals are cut off at zero.
    demands = {
        i: stats.truncnorm(-MEAN[k] / DEVIATION[k], math.inf, MEAN[k], DEVIATION[k])
        for i, k in like.items()
    }
    sd.uncertain(m.demand, demands)
    return m


if __name__ == "__main__":
    model = scenario_creator()
    results = pyo.SolverFactory("sd_compromise").solve(model, gap=5e-3, seed=1, tee=True)
    pyo.assert_optimal_termination(results)
    usual = sd.evaluate(model, {f"stock[{i}]": mean for i, mean in MEAN.items()})
    print(f"Stocking the mean demand instead would cost {usual.objective}.")
