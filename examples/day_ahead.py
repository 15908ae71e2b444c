"""Unit commitment: which plants run in each hour of tomorrow, before its net demand is known.

Run it with `python examples/day_ahead.py`.
"""

import math

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

# The least and the most output, the ramp, the least hours on or off; and the costs of a start, of
# an hour, and of a MWh.
KINDS = {
    "coal": (140, 350, 70, 6, 9000, 1400, 24),
    "combined cycle": (90, 240, 80, 4, 4200, 1000, 36),
    "steam": (45, 130, 45, 3, 2000, 550, 46),
    "turbine": (20, 70, 50, 1, 500, 350, 62),
}
SHED, CURTAILED = 800.0, 15.0


def scenario_creator(
    name: str = "day ahead", plants: int = 8, hours: int = 24
) -> pyo.ConcreteModel:
    rng, clock = np.random.default_rng(1), np.arange(hours)
    kinds = np.array([list(KINDS.values())[p % len(KINDS)] for p in range(plants)], float)
    kinds[:, 4:] *= rng.uniform(0.9, 1.1, (plants, 3))
    usual = kinds[:, 1].sum() * (0.58 - 0.18 * np.cos(math.tau * (clock - 3) / 24))
    m = pyo.ConcreteModel(name="day ahead")
    m.plants, m.hours = pyo.RangeSet(0, plants - 1), pyo.RangeSet(0, hours - 1)
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate(usual)), mutable=True)
    m.running = pyo.Var(m.plants, m.hours, within=pyo.Binary)
    m.starts = pyo.Var(m.plants, m.hours, within=pyo.Binary)
    m.stops = pyo.Var(m.plants, m.hours, within=pyo.Binary)
    m.power = pyo.Var(m.plants, m.hours, within=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    m.curtailed = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    m.rules = pyo.ConstraintList()
    cost = SHED * sum(m.shed.values()) + CURTAILED * sum(m.curtailed.values())
    for p, (least, most, ramp, stay, start, hourly, fuel) in enumerate(kinds.tolist()):
        for t in m.hours:
            running, lately = m.running[p, t], range(max(t + 1 - int(stay), 0), t + 1)
            was_running = m.running[p, t - 1] if t else int(stay > 3)
            m.rules.add(running == was_running + m.starts[p, t] - m.stops[p, t])
            m.rules.add(sum(m.starts[p, k] for k in lately) <= running)
            m.rules.add(sum(m.stops[p, k] for k in lately) + running <= 1)
            m.rules.add(m.power[p, t] >= least * running)
            m.rules.add(m.power[p, t] <= most * running)
            if t:
                rise = m.power[p, t] - m.power[p, t - 1]
                m.rules.add(rise <= ramp * was_running + least * m.starts[p, t])
                m.rules.add(rise >= -ramp * running - least * m.stops[p, t])
            cost += start * m.starts[p, t] + hourly * running + fuel * m.power[p, t]
    m.balance = pyo.Constraint(
        m.hours, rule=lambda m, t: sum(m.power[:, t]) + m.shed[t] - m.curtailed[t] == m.demand[t]
    )
    m.cost = pyo.Objective(expr=cost)
    sd.first_stage(m, m.running, m.starts, m.stops)
    errors = (0.05 * kinds[:, 1].sum()) ** 2 * 0.9 ** np.abs(clock[:, None] - clock)
    sd.uncertain(m.demand, stats.multivariate_normal(usual, errors))
    return m


def scenarios(count: int, **sizes: int) -> sd.Scenarios:
    """A sample of the days, as a finite set."""
    return sd.Scenarios(*sd.as_scenario_creator(scenario_creator(**sizes), count))


if __name__ == "__main__":
    print(sd.solve(scenarios(8), gap=0.02))
