"""Gose's comparisons of policies, with fewer replications and smaller trees.

`python benchmarks/rolling_horizon.py [4.3] [5.1]`. Each cell has our figure, and his in brackets.
A dagger marks a policy that is worse than the row's best, by the paired intervals at 95%.
"""

import math
import sys

from common import example, header, row
from semiconductor_cases import CASES

import pyomo_sd as sd

CHAIN_POLICIES = {
    "Monte Carlo": {"tree": "monte_carlo", "sampling": "iid", "branching": [7, 3, 2, 2]},
    "Moments": {"tree": "moments", "branching": [7, 3, 2, 2]},
    "EVPI": {"tree": "evpi", "sampling": "iid", "branching": [7, 2, 2]},
    "Bounding": {"tree": "bounding", "cells": 42},
}
FACTORY_POLICIES = {
    "Moments": {"tree": "moments", "branching": [10, 4, 2]},
    "Monte Carlo": {"tree": "monte_carlo", "sampling": "iid", "branching": [16, 3, 2]},
    "Bounding": {"tree": "bounding", "cells": 48},
    "Random selection": {"tree": "bounding", "cells": 48, "selection": "random"},
    "Forced branching": {"tree": "bounding", "branching": [16, 3, 2]},
}
# By capacity and backorder cost. The chance constraint comes first; the last two are of table 5.2.
FACTORY_COSTS = {
    (111.11, 122.86): (5016, 4999, 5487, 6598, 5660, 5540),
    (111.11, 980): (5989, 6177, 8304, 22624, 12744, 10148),
    (115, 180): (4975, 5054, 5513, 7013, 5765, 5484),
    (115, 313.33): (5211, 5332, 5959, 9137, 6651, 6096),
    (math.inf, 122.86): (4579, 4786, 4580, 5017, 4594, 4595),
    (math.inf, 980): (4884, 5093, 5295, 11139, 5289, 4966),
}


def cells(found: sd.Simulation, published: tuple[int, ...]) -> list[str]:
    best = found.tests[0].baseline
    behind = {one.policy: one.difference for one in found.tests if one.baseline == best}
    marks = {name: " †" * (one.value > one.half_width) for name, one in behind.items()}
    return [
        f"{own.objective.value:.0f}{marks.get(own.policy, '')} ({theirs})"
        for own, theirs in zip(found.rows, published, strict=True)
    ]


def chain() -> None:
    header("Case", *CHAIN_POLICIES, "Half-width of the first")
    for case in CASES[:12]:
        found = sd.simulate(case.model(), CHAIN_POLICIES, replications=16, seed=1)
        row(case.label, *cells(found, case.profits), f"{found.rows[0].objective.half_width:.0f}")


def factory() -> None:
    forecast_evolution = example("forecast_evolution")
    header("Capacity", "Backorder", "Chance constraint", *FACTORY_POLICIES, "Service of the first")
    for (capacity, backorder), published in FACTORY_COSTS.items():
        model = forecast_evolution.scenario_creator("", 50, capacity, backorder)
        rival = forecast_evolution.chance_constrained(50, capacity, backorder)
        policies = {"MeanExcessProbability": {"model": rival, "tree": "moments", "branching": 1}}
        options = {"track": model.service, "horizon": 4, "replications": 8, "seed": 1}
        found = sd.simulate(model, policies | FACTORY_POLICIES, **options)
        service = found.rows[0].tracked["service"].value
        row(capacity, backorder, *cells(found, published), f"{service:.2f}")


if __name__ == "__main__":
    for table in sys.argv[1:] or ("4.3", "5.1"):
        {"4.3": chain, "5.1": factory}[table]()
