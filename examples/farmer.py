"""A farmer divides 500 acres among three crops before the yields are known.

The model is from J. Birge and F. Louveaux, Introduction to Stochastic Programming, chapter 1. It is
written as a scenario creator for mpi-sppy. Run it with `python examples/farmer.py` or
`pyomo-sd solve examples/farmer.py`.
"""

import pyomo.environ as pyo
from mpisppy.utils import sputils

import pyomo_sd as sd

WEATHER = {"poor": 0.8, "fair": 1.0, "good": 1.2}
TONS_PER_ACRE = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}
PLANTING_COST = {"wheat": 150, "corn": 230, "beets": 260}
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}
BUYING_PRICE = {"wheat": 238, "corn": 210}
FEED = {"wheat": 200, "corn": 240}
ACRES, BEET_QUOTA, PRICE_OVER_QUOTA = 500, 6000, 10


def scenario_creator(name: str) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name=name)
    m.acres = pyo.Var(list(TONS_PER_ACRE), within=pyo.NonNegativeReals)
    m.sold = pyo.Var(list(TONS_PER_ACRE), within=pyo.NonNegativeReals)
    m.bought = pyo.Var(list(FEED), within=pyo.NonNegativeReals)
    m.over_quota = pyo.Var(within=pyo.NonNegativeReals)
    m.sold["beets"].setub(BEET_QUOTA)

    harvest = {crop: WEATHER[name] * tons * m.acres[crop] for crop, tons in TONS_PER_ACRE.items()}
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= ACRES)
    m.feed = pyo.Constraint(
        list(FEED), rule=lambda m, crop: harvest[crop] + m.bought[crop] - m.sold[crop] >= FEED[crop]
    )
    m.beets = pyo.Constraint(expr=m.sold["beets"] + m.over_quota <= harvest["beets"])

    planting = pyo.sum_product(PLANTING_COST, m.acres)
    income = pyo.sum_product(SELLING_PRICE, m.sold) + PRICE_OVER_QUOTA * m.over_quota
    m.cost = pyo.Objective(expr=planting + pyo.sum_product(BUYING_PRICE, m.bought) - income)

    sputils.attach_root_node(m, planting, [m.acres])
    return m


def scenario_names_creator(count: int | None = None) -> list[str]:
    return list(WEATHER)[:count]


if __name__ == "__main__":
    problem = sd.Scenarios(scenario_creator, scenario_names_creator())
    solution = pyo.SolverFactory("sd_compromise").solve(problem).sd
    print(solution)
    print("After a poor harvest:", sd.recourse(problem, solution, "poor").variables)
