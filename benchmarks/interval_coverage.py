"""How often the 95% bounds enclose the optimum of a newsvendor with lognormal demand.

`python benchmarks/interval_coverage.py [SEEDS [cost|profit]]`. It fails if any share is under 92%.
"""

import sys
from pathlib import Path

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from newsvendors import best_profit, encloses, lognormal, newsvendor, with_shortage_cost

SIGMA, GAP, LEAST_SHARE = 0.8, 1e-2, 0.92


def main(seeds: int, objectives: list[str]) -> int:
    cases = {
        "cost": with_shortage_cost(SIGMA),
        "profit": (newsvendor(lognormal(SIGMA)), best_profit(SIGMA)),
    }
    worst = seeds
    print("| Objective | Gap | sobol | lhs | antithetic | iid |\n|---|---|---|---|---|---|")
    for name in objectives or cases:
        model, optimum = cases[name]
        for gap in (GAP, None):
            print(f"| {name} | {gap or 'none'} |", end="")
            for sampling in ("sobol", "lhs", "antithetic", "iid"):
                options = {"gap": gap, "sampling": sampling, "workers": 1}
                hits = sum(
                    encloses(sd.solve(model, seed=s, **options), optimum) for s in range(seeds)
                )
                worst = min(worst, hits)
                print(f" {hits} |", end="", flush=True)
            print()
    return int(worst < LEAST_SHARE * seeds)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:]))
