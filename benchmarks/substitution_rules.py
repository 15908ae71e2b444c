"""Gose's 24 substitution cases: the percent error of each bounding rule, and of sampling.

`python benchmarks/substitution_rules.py [SECONDS [PRODUCTS ...]]` gives each method that long on
each case, on one core; by default 60 s, which takes three hours in all. The error is the gap over
the lower bound. That of sampling is statistical, at 99%. It fails if the default rule is worse than
the best other rule in any case, or has over half its error in geometric mean.
"""

import itertools
import math
import statistics
import sys
from pathlib import Path
from typing import Any

from common import header, row

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import substitution

RULES = ("global", "relaxation", "slackness", "disjunctive", "restricted", "optimized", "best")
GAP = 1e-6


def percent_error(model: Any, seconds: float, **options: Any) -> float:
    found = sd.solve(model, gap=GAP, time_limit=seconds, workers=1, **options)
    return math.inf if found.gap is None else 100 * max(found.gap / found.lower.value, GAP)


def main(seconds: float, sizes: list[int]) -> int:
    header("Products", "Demand", "Costs", *RULES, "sampling")
    ratios = []
    for products, demand, expensive in itertools.product(
        sizes, substitution.DEMANDS, (False, True)
    ):
        model = substitution.scenario_creator(products=products, demand=demand, expensive=expensive)
        errors = [percent_error(model, seconds, method="bounding", rule=rule) for rule in RULES]
        ratios.append(errors[-1] / min(errors[:-1]))
        errors.append(percent_error(model, seconds, confidence=0.99))
        row(products, demand, "high" if expensive else "low", *(f"{error:.3g}" for error in errors))
    mean = statistics.geometric_mean(ratios)
    print(f"\nDefault over best other: {mean:.2f} in geometric mean, {max(ratios):.2f} at worst")
    return int(not (mean <= 0.5 and max(ratios) <= 1))


if __name__ == "__main__":
    given = sys.argv[1:]
    sys.exit(main(float(given[0]) if given else 60, [int(n) for n in given[1:]] or [5, 10, 25]))
