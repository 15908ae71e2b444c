"""Items are packed now, and more once their weights and the room that is left are known.

The family is that of S. Venkatachalam and L. Ntaimo, on two-stage programs with an absolute
semi-deviation. The ranges of the numbers are our own choice within their recipe: uniform weights,
first-stage profits far above the second's, and tight capacities from the heaviest item of each
row. Run it with `python examples/knapsack.py`.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_sd as sd

EARLY_ROWS, LATE_ROWS = 10, 20
WEIGHTS, EARLY_PROFITS, LATE_PROFITS = (2, 8), (400, 650), (6, 16)


def capacities(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """Any two items fit."""
    heaviest = weights.max(axis=-1)
    return rng.uniform(2 + 2 * heaviest, 4 * heaviest)


def scenario_creator(
    name: str = "knapsack", early: int = 6, late: int = 8, scenarios: int = 10, seed: int = 0
) -> pyo.ConcreteModel:
    """The paper's K.10.20.50 has 10 early items, 20 late ones and 50 scenarios."""
    rng, rows = np.random.default_rng(seed), range(LATE_ROWS)
    known = rng.uniform(*WEIGHTS, (EARLY_ROWS, early))
    drawn = rng.uniform(*WEIGHTS, (scenarios, LATE_ROWS, early + late))
    m = pyo.ConcreteModel(name=f"K.{early}.{late}.{scenarios}")
    m.weight = pyo.Param(rows, range(early + late), initialize=0, mutable=True)
    m.room = pyo.Param(rows, initialize=0, mutable=True)
    m.late_profit = pyo.Param(range(late), initialize=0, mutable=True)
    m.early = pyo.Var(range(early), within=pyo.Binary)
    m.late = pyo.Var(range(late), within=pyo.Binary)

    items = [*m.early.values(), *m.late.values()]
    m.fit_now = pyo.ConstraintList()
    for weights, room in zip(known.tolist(), capacities(rng, known).tolist(), strict=True):
        m.fit_now.add(pyo.sum_product(weights, m.early, index=m.early) <= room)
    m.fit_later = pyo.Constraint(
        rows, rule=lambda m, i: sum(m.weight[i, j] * x for j, x in enumerate(items)) <= m.room[i]
    )
    profits = rng.uniform(*EARLY_PROFITS, early).tolist()
    m.profit = pyo.Objective(
        expr=pyo.sum_product(profits, m.early, index=m.early)
        + pyo.sum_product(m.late_profit, m.late),
        sense=pyo.maximize,
    )

    rooms = capacities(rng, drawn)
    late_profits = rng.uniform(*LATE_PROFITS, (scenarios, late))
    table = np.hstack([drawn.reshape(scenarios, -1), rooms, late_profits])  # a row for each outcome
    sd.first_stage(m, m.early)
    sd.uncertain([m.weight, m.room, m.late_profit], sd.Discrete(table))
    return m


if __name__ == "__main__":
    model = scenario_creator()
    solution = sd.solve(model, "saa", risk=sd.SemiDeviation(0.5))
    print(solution)
