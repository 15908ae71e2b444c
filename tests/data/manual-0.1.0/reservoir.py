"""Two reservoirs on one river, planned month by month against wet and dry spells.

The weather is a Markov chain, and each month's rain varies around it. What the turbines do not
cover is bought from a cheap plant and a dear one, or is shed. The data are synthetic. Run it
with `python examples/reservoir.py`.
"""

import math

import pyomo.environ as pyo

import pyomo_sd as sd

DAMS = ("upper", "lower")
CAPACITY, TURBINE = {"upper": 200, "lower": 80}, {"upper": 45, "lower": 60}
SOURCES = {"coal": (30, 40), "gas": (30, 110), "shed": (None, 600)}  # a limit and a price
DEMAND = 115
# A month is dry or wet, and is likely to be as the month before was.
WEATHER = sd.Markov([0.6, 1.3], [[0.75, 0.25], [0.2, 0.8]])
RAIN = sd.Discrete([0.6, 0.85, 1.0, 1.15, 1.4])


def reservoir_model(months: int = 12) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.months = pyo.RangeSet(months)
    m.weather = pyo.Param(range(2, months + 1), initialize=1.0, mutable=True)
    m.rain = pyo.Param(range(2, months + 1), initialize=1.0, mutable=True)
    m.level = pyo.Var(m.months, DAMS, bounds=lambda _, t, dam: (0, CAPACITY[dam]))
    m.release = pyo.Var(m.months, DAMS, bounds=lambda _, t, dam: (0, TURBINE[dam]))
    m.spill = pyo.Var(m.months, DAMS, within=pyo.NonNegativeReals)
    m.buy = pyo.Var(m.months, list(SOURCES), bounds=lambda _, t, name: (0, SOURCES[name][0]))

    @m.Constraint(m.months, DAMS)
    def water(m: pyo.ConcreteModel, t: int, dam: str) -> object:
        usual = 30 + 20 * math.cos(math.pi * (t - 3) / 6)
        inflow = usual * (m.weather[t] * m.rain[t] if t > 1 else 1)
        if dam == "lower":
            inflow = 0.2 * inflow + m.release[t, "upper"] + m.spill[t, "upper"]
        before = m.level[t - 1, dam] if t > 1 else CAPACITY[dam] / 2
        return m.level[t, dam] + m.release[t, dam] + m.spill[t, dam] == before + inflow

    @m.Constraint(m.months)
    def power(m: pyo.ConcreteModel, t: int) -> object:
        made = sum(m.release[t, dam] for dam in DAMS) + sum(m.buy[t, name] for name in SOURCES)
        return made == DEMAND

    m.cost = pyo.Objective(expr=sum(SOURCES[name][1] * m.buy[t, name] for t, name in m.buy))

    decided = ([m.level[t, :], m.release[t, :], m.spill[t, :], m.buy[t, :]] for t in m.months)
    sd.stages(m, *decided)
    sd.uncertain(m.weather, WEATHER, stage=2)
    for t in m.rain:
        sd.uncertain(m.rain[t], RAIN, stage=t)
    return m


if __name__ == "__main__":
    solution = sd.solve(reservoir_model(), "sddp", gap=0.01)
    print(solution)
    state = {"level[5,upper]": 60, "level[5,lower]": 20}
    june = solution.policy.decide(6, state, {"weather[6]": 0.6, "rain[6]": 0.85})
    print("In a dry June that begins with little water, the policy decides:")
    for name, value in june.items():
        if value > 1e-6:
            print(f"  {name:<18}{value:5.1f}")
