"""How many papers to order before the day's demand is known.

Run it with `python examples/newsvendor.py` or `pyomo-sd solve examples/newsvendor.py`.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

PRICE, COST = 5, 3
DEMAND = stats.lognorm(0.3, scale=100)


def scenario_creator(name: str = "newsvendor") -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="newsvendor")
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.order = pyo.Var(within=pyo.NonNegativeReals)
    m.sold = pyo.Var(within=pyo.NonNegativeReals)
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    m.profit = pyo.Objective(expr=PRICE * m.sold - COST * m.order, sense=pyo.maximize)

    sd.first_stage(m, m.order)
    sd.uncertain(m.demand, DEMAND)
    return m


if __name__ == "__main__":
    model = scenario_creator()
    results = pyo.SolverFactory("sd_compromise").solve(model, gap=1e-3, seed=1)
    pyo.assert_optimal_termination(results)
    print(results.sd)
    print(f"The closed form orders {DEMAND.ppf(1 - COST / PRICE):.4f}.")
