"""Islands size their wind, sun, diesel and hydrogen, and are then run hour by hour in each weather.

The first stage is small and the second is large. The data are synthetic. Run it with
`python examples/microgrid.py`.
"""

import math

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

import pyomo_sd as sd

# The yearly cost of each kW, or of each kWh of the hydrogen tank.
RENT = {
    "wind": 150,
    "sun": 60,
    "diesel": 70,
    "electrolyser": 45,
    "fuel cell": 60,
    "tank": 0.8,
    "cable": 25,
}
# What is decided in each hour. The islands form a ring, so power is sent east or west.
USES = ["wind and sun", "diesel", "electrolyser", "fuel cell", "tank", "blackout", "east", "west"]
BLACKOUT_COST = 8.0  # for each kWh
ELECTROLYSER_YIELD, FUEL_CELL_YIELD, CABLE_YIELD = 0.7, 0.55, 0.97


def weather(rng: np.random.Generator, islands: int, hours: int) -> tuple[np.ndarray, ...]:
    """The yields of wind and sun, and the demand, by island and hour."""
    clock, day = np.arange(hours) % 24, np.arange(hours) // 24
    gusts = np.zeros((islands, hours))
    gusts[:, -1] = rng.normal()
    for hour in range(hours):
        change = rng.normal() + rng.normal(size=islands)  # partly shared by all islands
        gusts[:, hour] = 0.96 * gusts[:, hour - 1] + 0.2 * change
    wind = np.clip(0.35 + 0.28 * gusts, 0, 1)
    clear_sky = rng.uniform(0.3, 0.9, (islands, hours // 24 + 1))[:, day]
    sun = clear_sky * np.maximum(-np.cos(math.tau * clock / 24), 0)
    size = 400 + 250 * np.arange(islands)[:, None]
    demand = size * (1 - 0.2 * np.cos(math.tau * (clock - 5) / 24)) * rng.uniform(0.9, 1.1)
    return wind.round(3), sun.round(3), demand.round()


def scenario_creator(name: str, islands: int = 3, hours: int = 96) -> pyo.ConcreteModel:
    """The model for one spell of weather and one price of oil, which the name chooses."""
    rng = np.random.default_rng(int(name.removeprefix("scen")))
    wind, sun, demand = weather(rng, islands, hours)
    oil_price = rng.uniform(0.25, 0.45)

    m = pyo.ConcreteModel(name="microgrid")
    m.islands = pyo.RangeSet(0, islands - 1)
    m.hours = pyo.RangeSet(0, hours - 1)
    m.plant = pyo.Var(m.islands, list(RENT), within=pyo.NonNegativeReals)
    m.run = pyo.Var(m.islands, USES, m.hours, within=pyo.NonNegativeReals)

    m.rules = pyo.ConstraintList()
    for i, t in m.islands * m.hours:
        run = {use: m.run[i, use, t] for use in USES}
        from_east = m.run[(i + 1) % islands, "west", t]
        from_west = m.run[(i - 1) % islands, "east", t]

        # Nothing runs above its capacity.
        available = wind[i, t] * m.plant[i, "wind"] + sun[i, t] * m.plant[i, "sun"]
        m.rules.add(run["wind and sun"] <= available)
        for unit in ("diesel", "electrolyser", "fuel cell", "tank"):
            m.rules.add(run[unit] <= m.plant[i, unit])
        m.rules.add(run["east"] + from_east <= m.plant[i, "cable"])

        # The tank carries hydrogen from hour to hour, and ends as full as it began.
        stored = ELECTROLYSER_YIELD * run["electrolyser"] - run["fuel cell"] / FUEL_CELL_YIELD
        m.rules.add(run["tank"] == m.run[i, "tank", (t - 1) % hours] + stored)

        # Supply meets demand.
        made = run["wind and sun"] + run["diesel"] + run["fuel cell"] + run["blackout"]
        traded = CABLE_YIELD * (from_west + from_east) - run["east"] - run["west"]
        m.rules.add(made + traded - run["electrolyser"] == demand[i, t])

    rent = sum(RENT[unit] * m.plant[i, unit] for i, unit in m.plant)
    running = oil_price * sum(m.run[:, "diesel", :]) + BLACKOUT_COST * sum(m.run[:, "blackout", :])
    m.cost = pyo.Objective(expr=rent + 8760 / hours * running)
    attach_root_node(m, rent, [m.plant])  # the plant is decided first
    return m


if __name__ == "__main__":
    problem = sd.Scenarios(scenario_creator, [f"scen{k}" for k in range(6)])
    solution = sd.solve(problem, gap=1e-3)
    print(solution)
