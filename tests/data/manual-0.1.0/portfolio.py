"""How to divide a fund among five assets, when its worst years matter as well as its average.

The returns are synthetic. Run it with `python examples/portfolio.py`.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_sd as sd

FUND, LARGEST_HOLDING = 100, 60
# Yearly returns: the mean and the deviation in a calm year, and the change in a crash.
ASSETS = {
    "cash": (0.02, 0.00, 0.00),
    "bonds": (0.035, 0.05, 0.03),
    "property": (0.075, 0.08, -0.20),
    "shares": (0.12, 0.14, -0.40),
    "gold": (0.03, 0.14, 0.15),
}
CRASH_CHANCE = 0.08


def yearly_returns(years: int = 500) -> np.ndarray:
    """A row for each year and a column for each asset. A crash strikes all assets at once."""
    rng = np.random.default_rng(0)
    mean, deviation, in_crash = np.transpose(list(ASSETS.values()))
    has_crashed = rng.random((years, 1)) < CRASH_CHANCE
    return rng.normal(mean, deviation, (years, len(ASSETS))) + has_crashed * in_crash


def scenario_creator(name: str = "portfolio") -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="portfolio")
    m.rate = pyo.Param(list(ASSETS), initialize=0, mutable=True)
    m.held = pyo.Var(list(ASSETS), bounds=(0, LARGEST_HOLDING))
    m.gain = pyo.Var()

    m.invested = pyo.Constraint(expr=sum(m.held.values()) == FUND)
    m.year = pyo.Constraint(expr=m.gain == pyo.sum_product(m.rate, m.held))
    m.profit = pyo.Objective(expr=m.gain, sense=pyo.maximize)

    sd.first_stage(m, m.held)
    sd.uncertain(m.rate, sd.Discrete(yearly_returns()))
    return m


if __name__ == "__main__":
    model = scenario_creator()
    frontier = sd.frontier(model, sd.CVaR(0.95), weights=[0, 0.1, 0.25, 1])
    print(frontier)
