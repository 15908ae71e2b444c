"""How often the 95% bounds enclose the optimum of a newsvendor with lognormal demand.

`python benchmarks/interval_coverage.py [SEEDS]`. It fails if any share is under 92%.
"""

import sys
from pathlib import Path

from common import header, row

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from newsvendors import encloses, with_shortage_cost

SIGMA, GAP, LEAST_SHARE = 0.8, 1e-2, 0.92
SAMPLINGS = ("sobol", "lhs", "antithetic", "iid")


def hits(seeds: int, gap: float | None, sampling: str) -> int:
    model, optimum = with_shortage_cost(SIGMA)
    options = {"gap": gap, "sampling": sampling, "workers": 1}
    return sum(encloses(sd.solve(model, seed=seed, **options), optimum) for seed in range(seeds))


def main(seeds: int) -> int:
    header("Gap", *SAMPLINGS)
    worst = seeds
    for gap in (GAP, None):
        counts = [hits(seeds, gap, sampling) for sampling in SAMPLINGS]
        row(gap or "none", *counts)
        worst = min(worst, *counts)
    return int(worst < LEAST_SHARE * seeds)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
