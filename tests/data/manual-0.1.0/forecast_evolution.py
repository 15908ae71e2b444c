"""Releases into a congested factory, while the forecasts of demand keep changing.

The model and its chance-constrained rival are those of A. Gose, Sequential Bounding Methods for
Stochastic Programming Models of Production Planning, PhD thesis, 2013, chapter 5. Run it with
`python examples/forecast_evolution.py`.
"""

import math

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

MEAN_DEMAND, HOLDING = 100, 20
FIRST_STOCK, FIRST_WORK = 50, 200
# Of the updates to a period's forecast: as it ends, one period before, and two before.
VARIANCES = (324, 196, 105)


def scenario_creator(
    name: str = "forecasts", periods: int = 6, capacity: float = 115, backorder: float = 180
) -> pyo.ConcreteModel:
    """Stage `t` begins period `t`. The objective is the cost of a period, on average."""
    stages, later = range(1, periods + 2), range(2, periods + 2)
    m = pyo.ConcreteModel(name="forecasts")
    # Stage t updates the forecast for the period t - 1 + ahead.
    updates = [(t, ahead) for t in later for ahead in range(3) if t - 1 + ahead <= periods]
    m.update = pyo.Param(updates, initialize=0, mutable=True)
    m.released = pyo.Var(stages[:-1], within=pyo.NonNegativeReals)
    m.work = pyo.Var(stages[:-1], within=pyo.NonNegativeReals)
    m.made = pyo.Var(stages[:-1], bounds=(0, capacity))
    m.stock = pyo.Var(later, within=pyo.NonNegativeReals)
    m.owed = pyo.Var(later, within=pyo.NonNegativeReals)

    def work_balance(m: pyo.ConcreteModel, t: int) -> object:
        left = m.work[t - 1] - m.made[t - 1] if t > 1 else FIRST_WORK
        return m.work[t] == left + m.released[t]

    def stock_balance(m: pyo.ConcreteModel, t: int) -> object:
        return position(m, t) == position(m, t - 1) + m.made[t - 1] - forecast(m, t - 1, t)

    m.clearing = pyo.Constraint(stages[:-1], rule=lambda m, t: m.made[t] <= m.work[t] / 2)
    m.work_balance = pyo.Constraint(stages[:-1], rule=work_balance)
    m.stock_balance = pyo.Constraint(later, rule=stock_balance)
    held = sum(m.work.values()) + sum(m.stock.values())
    m.cost = pyo.Objective(expr=(HOLDING * held + backorder * sum(m.owed.values())) / periods)
    m.service = pyo.Expression(expr=sum(pyo.Expr_if(m.owed[t] < 1, 1, 0) for t in later) / periods)

    sd.stages(m, *([m.released[t], m.work[t], m.made[t]] for t in stages[:-1]))
    sd.stages(m, [], *([m.stock[t], m.owed[t]] for t in later))
    for t, ahead in updates:
        sd.uncertain(m.update[t, ahead], stats.norm(0, math.sqrt(VARIANCES[ahead])), stage=t)
    return m


def position(m: pyo.ConcreteModel, stage: int) -> object:
    return m.stock[stage] - m.owed[stage] if stage > 1 else FIRST_STOCK


def forecast(m: pyo.ConcreteModel, period: int, stage: int) -> object:
    """Once the period has ended, it is the demand."""
    seen = (t for t in range(max(period - 1, 2), stage + 1) if (t, period + 1 - t) in m.update)
    return MEAN_DEMAND + sum(m.update[t, period + 1 - t] for t in seen)


def chance_constrained(
    periods: int = 6, capacity: float = 115, backorder: float = 180
) -> pyo.ConcreteModel:
    """The rival: plan on the forecasts, with a safety stock that meets a service level."""
    m = scenario_creator("rival", periods, capacity, backorder)
    safety = safety_stock(capacity, backorder / (backorder + HOLDING))
    m.shortfall = pyo.Var(m.made.index_set(), within=pyo.NonNegativeReals)

    def base_stock(m: pyo.ConcreteModel, t: int) -> object:
        return position(m, t) + m.made[t] + m.shortfall[t] >= forecast(m, t, t) + safety

    m.base_stock = pyo.Constraint(m.made.index_set(), rule=base_stock)
    m.cost.expr += backorder * sum(m.shortfall.values()) / periods
    sd.stages(m, *m.shortfall.values())
    return m


def safety_stock(capacity: float, level: float) -> float:
    """The level's quantile of the last update plus the shortfall that the capacity causes.

    The thesis takes that from elsewhere. Here the shortfall is exponential, as in heavy traffic,
    with Siegmund's correction, and the plan's own lookahead covers the updates it has seen.
    """
    total, noise = math.sqrt(sum(VARIANCES)), math.sqrt(VARIANCES[0])
    mean = total**2 / (2 * (capacity - MEAN_DEMAND))
    if not mean:
        return stats.norm.ppf(level, scale=noise)
    seen = (capacity - MEAN_DEMAND) * (VARIANCES[1] + 2 * VARIANCES[2]) / total**2
    return stats.exponnorm.ppf(level, mean / noise, -0.583 * total - seen, noise)


if __name__ == "__main__":
    model = scenario_creator()
    policies = {
        "chance constraint": {"model": chance_constrained(), "tree": "moments", "branching": 1},
        "moments": {"tree": "moments", "branching": [10, 4]},
    }
    simulation = sd.simulate(model, policies, track=model.service, horizon=4, replications=20)
    print(simulation)
