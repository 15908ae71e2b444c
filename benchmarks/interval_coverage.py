"""How often the 95% bounds enclose an optimum that is known in closed form.

`python benchmarks/interval_coverage.py [SEEDS]`. It fails if any share is under 92%.
"""

import sys
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from common import example, header, row
from scipy import stats
from scipy.stats import qmc

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from newsvendors import encloses, with_shortage_cost
from unusual_outcomes import OUTAGE, STOCKING, depot, with_machines

SIGMA, GAP, LEAST_SHARE = 0.8, 1e-2, 0.92
SAMPLINGS = ("sobol", "lhs", "antithetic", "iid")


def rare_outages() -> tuple[Any, float]:
    """Ten machines that fail with probability 1e-7, at a uniform cost. Half are worth insuring."""
    model = with_machines(OUTAGE, [4, 30] * 5)
    model.severity = pyo.Param(mutable=True, initialize=1)
    for k, payment in model.pay.items():
        payment.set_value(
            model.paid[k] >= 1e8 * model.severity * model.fails[k] * (1 - model.insured[k])
        )
    sd.uncertain(model.severity, stats.uniform(0, 2))
    return model, STOCKING + 5 * (4 + 10)


def hard_limit() -> tuple[Any, float]:
    """A depot that must hold 24 uniform demands, whose largest total is never drawn."""
    return depot(stats.uniform(1, 2)), 72 + 24


def hits(seeds: int, problem: tuple[Any, float], gap: float | None, sampling: str) -> int:
    model, optimum = problem
    options = {"gap": gap, "sampling": sampling, "workers": 1}
    return sum(encloses(sd.solve(model, seed=seed, **options), optimum) for seed in range(seeds))


@cache
def pooled_demand() -> np.ndarray:
    """With free transshipment, the cost is that of one newsvendor on this sum of the demands."""
    retail, rng = example("transshipment"), np.random.default_rng(0)
    return sum(
        stats.truncnorm(-mean / retail.DEVIATION[i], np.inf, mean, retail.DEVIATION[i]).ppf(levels)
        for (i, mean), levels in zip(
            retail.MEAN.items(), qmc.Sobol(7, rng=rng).random(2**20).T, strict=True
        )
    )


def aligned_hits(seeds: int) -> int:
    """Sobol points are aligned with the sum."""
    retail = example("transshipment")
    left = np.quantile(pooled_demand(), retail.SHORTAGE / (retail.SHORTAGE + retail.HOLDING))
    left = left - pooled_demand()
    optimum = np.maximum(retail.HOLDING * left, -retail.SHORTAGE * left).mean()
    model = retail.scenario_creator(shipping=0.0)
    options = {"gap": 0.01, "workers": 1}
    return sum(encloses(sd.solve(model, seed=seed, **options), optimum) for seed in range(seeds))


def controlled_hits(seeds: int, sampling: str) -> int:
    retail = example("transshipment")
    left = sum(retail.MEAN.values()) - pooled_demand()
    truth = np.maximum(retail.HOLDING * left, -retail.SHORTAGE * left).mean()
    model, options = (
        retail.scenario_creator(shipping=0.0),
        {"samples": 4096, "sampling": sampling, "workers": 1},
    )
    with mock.patch(
        "pyomo_sd.engine.evaluation.control_design._COLUMN", 300
    ):  # it would not pay on so small a model
        found = [
            sd.evaluate(model, {"stock": retail.MEAN}, seed=k, **options).objective
            for k in range(seeds)
        ]
    return sum(abs(one.value - truth) <= one.half_width for one in found)


def main(seeds: int) -> int:
    header("Case", *SAMPLINGS)
    row("pooled stock", worst := aligned_hits(seeds), "", "", "")
    cases = {
        "control variate": partial(controlled_hits, seeds),
        f"gap={GAP}": partial(hits, seeds, with_shortage_cost(SIGMA), GAP),
        "no gap": partial(hits, seeds, with_shortage_cost(SIGMA), None),
        "rare outages": partial(hits, seeds, rare_outages(), 2 * GAP),
        "hard limit": partial(hits, seeds, hard_limit(), GAP),
    }
    for name, count in cases.items():
        row(name, *(counts := list(map(count, SAMPLINGS))))
        worst = min(worst, *counts)
    return int(worst < LEAST_SHARE * seeds)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
