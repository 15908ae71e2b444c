"""Stochastic decomposition beside stochastic quasi-gradient steps, on free transshipment.

This is the comparison of L. Zhao and S. Sen, "A comparison of sample-path-based simulation-
optimization and stochastic decomposition for multi-location transshipment problems", Winter
Simulation Conference, 2006. They take 20 runs, each of 3,000 steps of 1,000 outcomes, and find the
same cost from both methods, which SD reaches with 1,293 outcomes in a seventh of the time.

`python examples/sd_against_quasi_gradient.py` is a short version. Add `20 3000 1000` for theirs.
"""

import math
import statistics
import sys

from scipy import stats
from transshipment import DEVIATION, HOLDING, MEAN, SHORTAGE, scenario_creator

import pyomo_sd as sd

POOLED = stats.norm(sum(MEAN.values()), math.hypot(*DEVIATION.values()))


def pooled_cost(stock: float) -> float:
    """With free shipping the retailers are one newsvendor, so any decision has a closed form."""
    z = (stock - POOLED.mean()) / POOLED.std()
    short = POOLED.std() * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    return HOLDING * (stock - POOLED.mean() + short) + SHORTAGE * short


def main(runs: int = 2, steps: int = 300, batch: int = 100) -> None:
    model = scenario_creator(shipping=0)
    best = POOLED.ppf(SHORTAGE / (HOLDING + SHORTAGE))
    print(f"The closed form stocks {best:.1f} in all, and costs {pooled_cost(best):.2f}.")
    methods = {
        "SD, nominal": {"method": "sd"},
        "SD, tight": {"method": "sd", "tolerance": "tight"},
        "SQG": {"method": "sqg", "step": 1000, "iterations": steps, "batch": batch},
    }
    for label, own in methods.items():
        options = {"sampling": "iid", "evaluation_samples": 64, "workers": 1, **own}
        found = [sd.solve(model, seed=seed, **options) for seed in range(runs)]
        stocks = [sum(one.decision.values()) for one in found]
        print(
            f"{label} ({'/'.join(sorted({one.status for one in found}))}):"
            f" stock {statistics.fmean(stocks):.1f} (deviation {statistics.stdev(stocks):.1f}),"
            f" cost {statistics.fmean(map(pooled_cost, stocks)):.2f},"
            f" {statistics.fmean(one.details.samples for one in found):,.0f} outcomes,"
            f" {statistics.median(one.seconds for one in found):.2f} s"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
