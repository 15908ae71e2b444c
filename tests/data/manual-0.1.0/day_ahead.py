"""Unit commitment: which plants run in each hour of tomorrow, before its net demand is known.

The data are synthetic. Run it with `python examples/day_ahead.py`.
"""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd


class Plant(NamedTuple):
    kind: str
    least: float  # MW, while it runs
    most: float
    ramp: float  # the largest change in an hour
    stay: int  # the hours that it must stay on, or off
    start_cost: float
    hourly_cost: float
    fuel_cost: float  # for each MWh


KINDS = [
    Plant("coal", 140, 350, 70, 6, 9000, 1400, 24),
    Plant("combined cycle", 90, 240, 80, 4, 4200, 1000, 36),
    Plant("steam", 45, 130, 45, 3, 2000, 550, 46),
    Plant("turbine", 20, 70, 50, 1, 500, 350, 62),
]
SHED_COST, CURTAILED_COST = 800.0, 15.0  # for each MWh too few, or too many


def fleet(count: int) -> list[Plant]:
    """Plants of each kind in turn, with costs that differ a little."""
    rng, plants = np.random.default_rng(1), []
    for p in range(count):
        usual = KINDS[p % len(KINDS)]
        costs = usual[-3:] * rng.uniform(0.9, 1.1, 3)
        plants.append(Plant(*usual[:-3], *costs.tolist()))
    return plants


def net_demand(capacity: float, hours: int) -> object:
    """The forecast, with errors that are alike in neighbouring hours."""
    clock = np.arange(hours)
    forecast = capacity * (0.58 - 0.18 * np.cos(math.tau * (clock - 3) / 24))
    covariance = (0.05 * capacity) ** 2 * 0.9 ** np.abs(clock[:, None] - clock)
    return stats.multivariate_normal(forecast, covariance)


def scenario_creator(
    name: str = "day ahead", plants: int = 8, hours: int = 24
) -> pyo.ConcreteModel:
    demand = net_demand(sum(plant.most for plant in fleet(plants)), hours)
    m = pyo.ConcreteModel(name="day ahead")
    m.plants = pyo.RangeSet(0, plants - 1)
    m.hours = pyo.RangeSet(0, hours - 1)
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate(demand.mean)), mutable=True)

    m.running = pyo.Var(m.plants, m.hours, within=pyo.Binary)
    m.starts = pyo.Var(m.plants, m.hours, within=pyo.Binary)
    m.stops = pyo.Var(m.plants, m.hours, within=pyo.Binary)
    m.power = pyo.Var(m.plants, m.hours, within=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    m.curtailed = pyo.Var(m.hours, within=pyo.NonNegativeReals)

    m.rules = pyo.ConstraintList()
    cost = SHED_COST * sum(m.shed.values()) + CURTAILED_COST * sum(m.curtailed.values())
    for p, plant in enumerate(fleet(plants)):
        for t in m.hours:
            running, starts, stops = m.running[p, t], m.starts[p, t], m.stops[p, t]
            # The day begins with the slow plants on.
            was_running = m.running[p, t - 1] if t else int(plant.stay > 3)
            m.rules.add(running == was_running + starts - stops)

            # A plant that has lately started stays on, and one that has stopped stays off.
            lately = range(max(t + 1 - plant.stay, 0), t + 1)
            m.rules.add(sum(m.starts[p, k] for k in lately) <= running)
            m.rules.add(sum(m.stops[p, k] for k in lately) + running <= 1)

            # Its output has limits, and can change only so fast.
            m.rules.add(m.power[p, t] >= plant.least * running)
            m.rules.add(m.power[p, t] <= plant.most * running)
            if t:
                rise = m.power[p, t] - m.power[p, t - 1]
                m.rules.add(rise <= plant.ramp * was_running + plant.least * starts)
                m.rules.add(rise >= -plant.ramp * running - plant.least * stops)

            cost += plant.start_cost * starts + plant.hourly_cost * running
            cost += plant.fuel_cost * m.power[p, t]

    @m.Constraint(m.hours)
    def balance(m: pyo.ConcreteModel, t: int) -> object:
        return sum(m.power[:, t]) + m.shed[t] - m.curtailed[t] == m.demand[t]

    m.cost = pyo.Objective(expr=cost)
    sd.first_stage(m, m.running, m.starts, m.stops)
    sd.uncertain(m.demand, demand)
    return m


def scenarios(count: int, **sizes: int) -> sd.Scenarios:
    """A sample of the days, as a finite set."""
    return sd.Scenarios(*sd.as_scenario_creator(scenario_creator(**sizes), count))


if __name__ == "__main__":
    problem = scenarios(8)
    solution = sd.solve(problem, gap=0.02)
    print(solution)
