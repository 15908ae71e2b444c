"""Gose's 24 substitution cases: the percent error of each bounding rule, and of SAA.

`python benchmarks/substitution_rules.py LOG` gives each method 60 s of one core's time on each
case, which is three hours in all. Each result is added to the file LOG, and those in it are not run
again. The error is the gap over the lower bound; that of SAA is statistical, at 99%. It fails if
the default rule is worse than the best other rule in any case, or has over half its error in
geometric mean, or if a run takes 2 GB.
"""

import argparse
import itertools
import json
import math
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from common import header, row, run_python

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import substitution

RULES = ("global", "relaxation", "slackness", "disjunctive", "restricted", "optimized")
METHODS = (*RULES, "best", "saa")
CASES = list(itertools.product(("5", "10", "25"), substitution.DEMANDS, ("low", "high")))
SECONDS, GAP, MEGABYTES = 60, 1e-6, 2048

Results = dict[tuple[str, ...], dict[str, float]]


def solve(method: str, products: str, demand: str, costs: str) -> None:
    """The limit is on processor time, so other work on the machine takes none of it."""
    model = substitution.scenario_creator("", int(products), demand, costs == "high")
    own = {"method": "bounding", "rule": method, "gap": GAP}
    if method == "saa":
        # As in the thesis: small extensive forms, for as long as there is time.
        own = {"method": "saa", "confidence": 0.99, "extensive": True, "gap": None}
        own |= {"samples": 200 // int(products), "replications": 10_000}
    clock = SimpleNamespace(monotonic=time.process_time)
    with mock.patch("pyomo_sd.runtime.budget.time", clock):
        found = sd.solve(model, time_limit=SECONDS, workers=1, **own)
    error = math.inf if found.gap is None else 100 * max(found.gap / found.lower.value, GAP)
    print(json.dumps({"error": error, "seconds": found.seconds}))


def measure(log: Path, jobs: int) -> Results:
    def logged() -> Results:
        return {tuple(task): found for task, found in map(json.loads, log.read_text().splitlines())}

    def run(task: tuple[str, ...]) -> None:
        process = run_python(__file__, str(log), "--only", *task)
        found = json.loads(process.output) | {"megabytes": process.megabytes}
        with log.open("a") as file:
            print(json.dumps([task, found]), file=file)

    log.touch()
    tasks, done = [(method, *case) for method in METHODS for case in CASES], logged()
    with ThreadPoolExecutor(jobs) as executor:
        list(executor.map(run, [task for task in tasks if task not in done]))
    return logged()


def judge(results: Results) -> bool:
    header("Products", "Demand", "Costs", *METHODS)
    ratios = []
    for case in CASES:
        errors = {method: results[method, *case]["error"] for method in METHODS}
        ratios.append(errors["best"] / min(errors[rule] for rule in RULES))
        row(*case, *(f"{error:.3g}" for error in errors.values()))
    mean, memory = statistics.geometric_mean(ratios), max(r["megabytes"] for r in results.values())
    print(f"\nDefault over best other: {mean:.2f} in geometric mean, {max(ratios):.2f} at worst")
    print(f"Peak memory: {memory:.0f} MB")
    return mean <= 0.5 and max(ratios) <= 1 and memory < MEGABYTES


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--only", nargs=4, metavar=("METHOD", "PRODUCTS", "DEMAND", "COSTS"))
    given = parser.parse_args()
    sys.exit(solve(*given.only) if given.only else not judge(measure(given.log, given.jobs)))
