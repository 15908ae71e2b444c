"""Two plants contract capacity before demands, fuel prices and the spot price are known.

The data are synthetic. Run it with `python examples/supply_chain.py`.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

CAPACITY_COST = {"north": 4.0, "south": 5.0}
MEAN_DEMAND = {"city": 120, "coast": 80, "hills": 50}
DISTANCE = {
    ("north", "city"): 2.0,
    ("north", "coast"): 5.0,
    ("north", "hills"): 3.0,
    ("south", "city"): 3.0,
    ("south", "coast"): 1.0,
    ("south", "hills"): 4.0,
}


def scenario_creator(name: str = "supply chain") -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="supply chain")
    plants, markets = list(CAPACITY_COST), list(MEAN_DEMAND)
    m.demand = pyo.Param(markets, initialize=MEAN_DEMAND, mutable=True)
    m.fuel_price = pyo.Param(plants, initialize=1, mutable=True)
    m.spot_price = pyo.Param(initialize=15, mutable=True)

    m.capacity = pyo.Var(plants, bounds=(0, 200))
    m.shipped = pyo.Var(plants, markets, within=pyo.NonNegativeReals)
    m.bought = pyo.Var(markets, within=pyo.NonNegativeReals)

    m.output = pyo.Constraint(plants, rule=lambda m, p: sum(m.shipped[p, :]) <= m.capacity[p])
    m.service = pyo.Constraint(
        markets, rule=lambda m, k: sum(m.shipped[:, k]) + m.bought[k] >= m.demand[k]
    )
    m.cost = pyo.Objective(
        expr=pyo.sum_product(CAPACITY_COST, m.capacity)
        + sum(m.fuel_price[p] * far * m.shipped[p, k] for (p, k), far in DISTANCE.items())
        + m.spot_price * sum(m.bought.values())
    )

    sd.first_stage(m, m.capacity)
    sd.uncertain(m.demand, {k: stats.gamma(16, scale=mean / 16) for k, mean in MEAN_DEMAND.items()})
    sd.uncertain(m.fuel_price, stats.lognorm(0.25))
    sd.uncertain(m.spot_price, sd.Discrete([10, 15, 40], [0.3, 0.6, 0.1]))
    return m


if __name__ == "__main__":
    model = scenario_creator()
    solution = sd.solve(model, gap=2e-3)
    print(solution)
    information = sd.value_of_information(model, solution)
    print(information)
