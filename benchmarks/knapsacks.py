"""The models of Venkatachalam and Ntaimo, under a semi-deviation.

`python benchmarks/knapsacks.py [SECONDS]` gives each knapsack 120 s of one core, beside HiGHS on
the extensive form. It fails if the two disagree, or unless our gap is less on the larger half.
`python benchmarks/knapsacks.py cuts [SECONDS]` compares Lagrangian and Fenchel cuts, on knapsacks
and on replenishment. It fails if their bounds contradict each other.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from common import example, header, row

import pyomo_sd as sd

SIZES = [(early, early + 10, count) for early in (10, 20, 30, 40) for count in (50, 100)]
ORDERINGS = [(2, 2, 25), (2, 3, 25)]  # items, periods and scenarios
SCHEMES = ("cuts", "lagrangian", "fenchel")
RISK = sd.SemiDeviation(0.5)


def main(seconds: float) -> int:
    create, passes = example("knapsack").scenario_creator, True
    sd.solve(create(), workers=1)  # so that compiling is not timed
    header("Instance", "Profit", "Our gap", "Seconds", "With rm_asd", "HiGHS's gap", "Seconds")
    for number, size in enumerate(SIZES):
        model = create("", *size)
        options = {"risk": RISK, "gap": 1e-4, "time_limit": seconds, "workers": 1}
        ours = sd.solve(model, "saa", **options)
        is_small = 2 * number < len(SIZES)
        moving = (
            f"{sd.solve(model, 'saa', scheme='rm_asd', **options).seconds:.1f}" if is_small else ""
        )
        theirs = sd.solve(model, "saa", extensive=True, **options)
        gaps = [np.inf if one.gap is None else one.relative_gap for one in (ours, theirs)]
        passes &= theirs.upper is None or ours.lower.value <= theirs.upper.value + 1e-6
        passes &= theirs.lower is None or theirs.lower.value <= ours.upper.value + 1e-6
        passes &= is_small or gaps[0] < gaps[1]
        own = (
            f"{ours.lower.value:.2f}",
            f"{gaps[0]:.3%}",
            f"{ours.seconds:.1f}",
            moving,
        )
        row("K.{}.{}.{}".format(*size), *own, f"{gaps[1]:.3%}", f"{theirs.seconds:.0f}")
    return int(not passes)


def replenishment(*size: int) -> pyo.ConcreteModel:
    """The paper's recourse is continuous and needs no such cuts. Here, stock is in whole units."""
    model = example("ordering").scenario_creator("", *size)
    model.stock.domain, model.name = pyo.NonNegativeIntegers, "R.{}.{}.{}".format(*size)
    return model


def compare_cuts(seconds: float) -> int:
    create, passes = example("knapsack").scenario_creator, True
    sd.solve(create(), workers=1)  # so that compiling is not timed
    header("Instance", *(own for scheme in SCHEMES for own in (f"Gap, {scheme}", "Seconds")))
    options = {"risk": RISK, "gap": 1e-4, "time_limit": seconds, "workers": 1}
    models = [create("", *size) for size in SIZES[::2]] + [replenishment(*s) for s in ORDERINGS]
    for model in models:
        found = [sd.solve(model, "saa", scheme=scheme, **options) for scheme in SCHEMES]
        passes &= max(own.lower.value for own in found) <= min(o.upper.value for o in found) + 1e-6
        cells = [(f"{own.relative_gap:.3%}", f"{own.seconds:.1f}") for own in found]
        row(model.name.strip("'"), *(cell for pair in cells for cell in pair))
    return int(not passes)


if __name__ == "__main__":
    run, words = (compare_cuts, sys.argv[2:]) if sys.argv[1:2] == ["cuts"] else (main, sys.argv[1:])
    sys.exit(run(float(words[0]) if words else 120))
