"""Several items are ordered from one source, with a set-up each and discounts on the freight.

The model is that of S. Venkatachalam and L. Ntaimo, on two-stage programs with an absolute
semi-deviation. The data are synthetic. As there, one demand in five is lumpy. Run it with
`python examples/ordering.py`.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_sd as sd

# The freight's cost at each break point of the weight. It is linear in between.
FREIGHT = [(0, 0), (300, 360), (900, 780), (3000, 1620)]
SET_UP, HOLDING, LOST_SALE, MOST_ORDERED = 60, 0.6, 3.5, 900


def scenario_creator(
    name: str = "ordering", items: int = 2, periods: int = 3, scenarios: int = 60
) -> pyo.ConcreteModel:
    rng, points = np.random.default_rng(0), range(len(FREIGHT))
    m = pyo.ConcreteModel(name="ordering")
    m.periods = pyo.RangeSet(periods)
    m.lots = pyo.Set(initialize=itertools.product(range(items), m.periods), dimen=2)
    m.demand = pyo.Param(m.lots, initialize=100, mutable=True)

    m.ordered = pyo.Var(m.lots, within=pyo.NonNegativeReals)
    m.set_up = pyo.Var(m.lots, within=pyo.Binary)
    m.bracket = pyo.Var(points[:-1], m.periods, within=pyo.Binary)
    m.mix = pyo.Var(points, m.periods, bounds=(0, 1))
    m.stock = pyo.Var(m.lots, within=pyo.NonNegativeReals)
    m.lost = pyo.Var(m.lots, within=pyo.NonNegativeReals)

    m.rules = pyo.ConstraintList()
    for i, t in m.lots:
        m.rules.add(m.ordered[i, t] <= MOST_ORDERED * m.set_up[i, t])
        held = m.stock[i, t - 1] if t > 1 else 0
        m.rules.add(held + m.ordered[i, t] + m.lost[i, t] == m.demand[i, t] + m.stock[i, t])
    # The weight shipped is a mix of two neighbouring break points, which the bracket chooses.
    for t in m.periods:
        m.rules.add(sum(m.ordered[:, t]) == sum(FREIGHT[k][0] * m.mix[k, t] for k in points))
        m.rules.add(sum(m.mix[:, t]) == 1)
        m.rules.add(sum(m.bracket[:, t]) == 1)
        for k in points:
            beside = (m.bracket[j, t] for j in (k - 1, k) if j in points[:-1])
            m.rules.add(m.mix[k, t] <= sum(beside))
    m.cost = pyo.Objective(
        expr=SET_UP * sum(m.set_up.values())
        + sum(FREIGHT[k][1] * m.mix[k, t] for k, t in m.mix)
        + HOLDING * sum(m.stock.values())
        + LOST_SALE * sum(m.lost.values())
    )

    shape = scenarios, len(m.lots)
    usual, lumpy = rng.normal(100, 15, shape), rng.normal(250, 60, shape)
    sd.first_stage(m, m.ordered, m.set_up, m.bracket, m.mix)
    sd.uncertain(m.demand, sd.Discrete(np.where(rng.random(shape) < 0.2, lumpy, usual).clip(0)))
    return m


def lost_sales(model: pyo.ConcreteModel, decision: dict[str, float]) -> float:
    outcomes = sd.evaluate(model, decision, variables=model.lost).outcomes
    return outcomes.probability @ sum(outcomes.variables.values())


if __name__ == "__main__":
    model = scenario_creator()
    frontier = sd.frontier(model, sd.SemiDeviation(), weights=[0, 0.5, 1])
    print(frontier)
    for point in frontier.points:
        print(f"At weight {point.weight}, {lost_sales(model, point.decision):.1f} sales are lost.")
