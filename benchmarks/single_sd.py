"""One run of SD at nominal tolerance, beside the results of Liu (2016).

`python benchmarks/single_sd.py`. Each figure is over three seeds. The decisions are evaluated on
the same 32,768 fresh outcomes. It fails if a run stops at a limit and not by SD's own rules.
"""

import statistics
import sys

from common import CLASSIC, header, marked, read, row

import pyomo_sd as sd

SEEDS = range(1, 4)
# Liu's mean sample size, and the evaluated cost of the compromise over 30 replications.
PUBLISHED = {
    "cep": (263, "354175 ± 1688"),
    "pgp2": (285, "447.9 ± 1.4"),
    "lands3": (264, "225.5 ± 0.64"),
    "4node": (406, "446.95 ± 0.39"),
    "retail": (460, "154.4 ± 0.77"),
    "baa99-20": (330, "-318452 ± 3995"),
    "storm": (300, "15481760 ± 48208"),
    "20": (453, "254515 ± 1005"),
    "ssn": (2287, "9.927 ± 0.05"),
}


def main() -> int:
    header("Instance", "Outcomes", "Liu's", "Seconds", "Cost of the decision", "Liu's compromise")
    failures = 0
    for name in CLASSIC:
        program = read(name)
        runs = [
            sd.solve(program, "sd", seed=seed, workers=1, evaluation_samples=64) for seed in SEEDS
        ]
        costs = [sd.evaluate(program, run, workers=1, samples=2**15).objective for run in runs]
        mean = statistics.mean(cost.value for cost in costs)
        cost = sd.Bound(mean, max(cost.half_width for cost in costs), costs[0].kind)
        size = statistics.mean(run.details.samples for run in runs)
        seconds = statistics.median(run.seconds for run in runs)
        liu_size, liu_cost = PUBLISHED[name]
        row(name, f"{size:.0f}", liu_size, f"{seconds:.2f}", marked(cost), liu_cost)
        failures += sum(run.status != "converged" for run in runs)
    return failures


if __name__ == "__main__":
    sys.exit(main())
