"""Islands size their wind, sun, diesel and hydrogen, and are then run hour by hour in each weather.

The first stage is small and the second is large. Run it with `python examples/microgrid.py`.
"""

import math

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

import pyomo_sd as sd

# For each kW, or each kWh of the tank, in a year.
RENT = {
    "wind": 150,
    "sun": 60,
    "diesel": 70,
    "electrolyser": 45,
    "cell": 60,
    "tank": 0.8,
    "cable": 25,
}
BLACKOUT = 8.0  # for each kWh


def weather(rng: np.random.Generator, islands: int, hours: int) -> tuple[np.ndarray, ...]:
    """The yields of wind and sun, and the demand, by island and hour."""
    gusts, clock = np.zeros((islands, hours)), np.arange(hours) % 24
    gusts[:, -1] = rng.normal()
    for hour in range(hours):
        gusts[:, hour] = 0.96 * gusts[:, hour - 1] + 0.2 * (rng.normal() + rng.normal(size=islands))
    clear = rng.uniform(0.3, 0.9, (islands, hours // 24 + 1))[:, np.arange(hours) // 24]
    sun = clear * np.maximum(-np.cos(math.tau * clock / 24), 0)
    size = 400 + 250 * np.arange(islands)[:, None]
    demand = size * (1 - 0.2 * np.cos(math.tau * (clock - 5) / 24)) * rng.uniform(0.9, 1.1)
    return np.clip(0.35 + 0.28 * gusts, 0, 1).round(3), sun.round(3), demand.round()


def scenario_creator(name: str, islands: int = 3, hours: int = 96) -> pyo.ConcreteModel:
    rng = np.random.default_rng(int(name.removeprefix("scen")))
    (wind, sun, demand), oil = weather(rng, islands, hours), rng.uniform(0.25, 0.45)
    m = pyo.ConcreteModel(name="microgrid")
    m.islands, m.hours = pyo.RangeSet(0, islands - 1), pyo.RangeSet(0, hours - 1)
    m.plant = pyo.Var(m.islands, list(RENT), within=pyo.NonNegativeReals)
    uses = ["free", "diesel", "electrolyser", "cell", "tank", "blackout", "east", "west"]
    m.run = pyo.Var(m.islands, uses, m.hours, within=pyo.NonNegativeReals)
    m.rules = pyo.ConstraintList()
    for i, t in m.islands * m.hours:
        run, east, west = (
            {use: m.run[i, use, t] for use in uses},
            (i + 1) % islands,
            (i - 1) % islands,
        )
        m.rules.add(run["free"] <= wind[i, t] * m.plant[i, "wind"] + sun[i, t] * m.plant[i, "sun"])
        for unit in ("diesel", "electrolyser", "cell", "tank"):
            m.rules.add(run[unit] <= m.plant[i, unit])
        m.rules.add(run["east"] + m.run[east, "west", t] <= m.plant[i, "cable"])
        stored = 0.7 * run["electrolyser"] - run["cell"] / 0.55
        m.rules.add(run["tank"] == m.run[i, "tank", (t - 1) % hours] + stored)
        made = run["free"] + run["diesel"] + run["cell"] + run["blackout"]
        traded = (
            0.97 * (m.run[west, "east", t] + m.run[east, "west", t]) - run["east"] - run["west"]
        )
        m.rules.add(made + traded - run["electrolyser"] == demand[i, t])
    rent = sum(RENT[unit] * m.plant[i, unit] for i, unit in m.plant)
    running = oil * sum(m.run[:, "diesel", :]) + BLACKOUT * sum(m.run[:, "blackout", :])
    m.cost = pyo.Objective(expr=rent + 8760 / hours * running)
    attach_root_node(m, rent, [m.plant])
    return m


if __name__ == "__main__":
    print(sd.solve(sd.Scenarios(scenario_creator, [f"scen{k}" for k in range(6)]), gap=1e-3))
