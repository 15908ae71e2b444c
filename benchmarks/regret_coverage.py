"""How often the 95% paired gap covers the true one, on a newsvendor with lognormal demand.

`python benchmarks/regret_coverage.py [SEEDS]`. It fails if any share is under 92%.
"""

import statistics
import sys
from pathlib import Path
from typing import Any

from common import header, row

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from newsvendors import best_profit, expected_profit, with_shortage_cost

SIGMA, LEAST_SHARE = 0.8, 0.92
MODEL, _ = with_shortage_cost(SIGMA)
SMALL = {"evaluation_samples": 64, "workers": 1}


def of_a_given_order(seed: int, sampling: str) -> tuple[float, Any]:
    """Far from the best order, where the bias that makes the bound safe counts for least."""
    options = {"samples": 64, "seed": seed, "sampling": sampling, "workers": 1}
    return 120, sd.evaluate(MODEL, {"order": 120}, regret=True, **options).regret


def as_a_target(seed: int, sampling: str) -> tuple[float, Any]:
    found = sd.solve(MODEL, "saa", regret=1e-3, seed=seed, sampling=sampling, **SMALL)
    return found.decision["order"], found.regret


def main(seeds: int) -> int:
    header("Use", "Sampling", "Covered", "Median true gap", "Median bound")
    worst = seeds
    for use in (of_a_given_order, as_a_target):
        for sampling in ("sobol", "iid"):
            found = [use(seed, sampling) for seed in range(seeds)]
            truths = [best_profit(SIGMA) - expected_profit(order, SIGMA) for order, _ in found]
            bounds = [regret.value + regret.half_width for _, regret in found]
            hits = sum(truth <= bound for truth, bound in zip(truths, bounds, strict=True))
            medians = (f"{statistics.median(values):.3g}" for values in (truths, bounds))
            row(use.__name__.replace("_", " "), sampling, hits, *medians)
            worst = min(worst, hits)
    return int(worst < LEAST_SHARE * seeds)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
