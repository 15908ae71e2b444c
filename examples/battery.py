"""A battery beside a wind farm, hour by hour. Each hour's price and wind are seen before it acts.

The two are drawn together from ten outcomes: the windier the hour, the lower the price. The data
are synthetic. Run it with `python examples/battery.py`.
"""

import math

import numpy as np
import pyomo.environ as pyo

import pyomo_sd as sd

ENERGY, POWER, LINE, EFFICIENCY = 40.0, 10.0, 16.0, 0.93
WIND = np.linspace(0.0, 20.0, 10)
PRICE_FACTOR = np.array([2.2, 1.2, 1.4, 1.0, 1.1, 0.9, 0.7, 0.8, 0.5, 0.2])


def usual_price(hour: int) -> float:
    daily, yearly = math.sin(math.pi * (hour - 12) / 12), math.cos(2 * math.pi * hour / 8760)
    return 50 + 18 * daily + 10 * yearly


def battery_model(hours: int = 48) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(hours)
    m.wind = pyo.Param(m.hours, initialize=10.0, mutable=True)
    m.price = pyo.Param(m.hours, initialize=usual_price(1), mutable=True)
    m.stored = pyo.Var(m.hours, bounds=(0, ENERGY))
    m.charge = pyo.Var(m.hours, bounds=(0, POWER))
    m.discharge = pyo.Var(m.hours, bounds=(0, POWER))
    m.sold = pyo.Var(m.hours, bounds=(-LINE, LINE))

    @m.Constraint(m.hours)
    def energy(m: pyo.ConcreteModel, t: int) -> object:
        before = m.stored[t - 1] if t > 1 else ENERGY / 2
        return m.stored[t] == before + EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY

    @m.Constraint(m.hours)
    def power(m: pyo.ConcreteModel, t: int) -> object:
        return m.sold[t] + m.charge[t] - m.discharge[t] <= m.wind[t]

    m.revenue = pyo.Objective(expr=sum(m.price[t] * m.sold[t] for t in m.hours), sense=pyo.maximize)
    sd.stages(m, *([m.stored[t], m.charge[t], m.discharge[t], m.sold[t]] for t in m.hours))
    for t in range(2, hours + 1):
        outcomes = sd.Discrete(np.column_stack([WIND, usual_price(t) * PRICE_FACTOR]))
        sd.uncertain([m.wind[t], m.price[t]], outcomes, stage=t)
    return m


if __name__ == "__main__":
    print(sd.solve(battery_model(), gap=0.001))
