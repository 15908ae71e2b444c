"""What more cores give: projected for 64 MPI ranks, and measured for two.

`python benchmarks/parallel.py [ROW ...]` projects, from processor time, and so needs no idle
machine. `--ranks N` changes the 64. With `--measure` it times two forked workers, two spawned ones
and two ranks, which needs two idle cores and `mpiexec`. Either fails if an answer differs.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import planning
from common import header, read, row
from projection import NETWORKS, ProjectedRanks

import pyomo_sd as sd
from pyomo_sd.modeling.creators.creation import ScenarioCache
from pyomo_sd.runtime import run
from pyomo_sd.runtime.launcher import launched_rank
from pyomo_sd.runtime.ranks import Ranks

# For the projection, so many of a creator's scenarios are built. The others repeat them, and are
# charged their time.
BUILT = 100


class Case(NamedTuple):
    problem: Callable[[], Any]
    options: dict[str, Any]


def planned(source: str, scenarios: int) -> Callable[[], Any]:
    return lambda: planning.problem_of(planning.Row(source, scenarios))[0]


CASES = {
    "ssn": Case(partial(read, "ssn"), {"gap": 0.02}),
    "ssn-fine": Case(partial(read, "ssn"), {"gap": 0.005}),
    "ssn-64": Case(partial(read, "ssn"), {"gap": 0.02, "replications": 64}),
    "baa99-20": Case(partial(read, "baa99-20"), {"gap": 0.005}),  # a quick check of this script
    "20": Case(partial(read, "20"), {"gap": 1e-4}),
    "capacity-100": Case(planned("capacity_expansion", 100), {"gap": 1e-3}),
    "capacity-1000": Case(planned("capacity_expansion", 1000), {"gap": 1e-3}),
    "purchases-500": Case(planned("forward_purchases", 500), {"gap": 1e-3}),
}
PROJECTED, MEASURED = ["ssn", "ssn-fine", "capacity-1000"], ["ssn", "capacity-100"]


def solve(name: str, problem: Any, workers: int) -> sd.Solution:
    return sd.solve(problem, seed=1, workers=workers, load_solutions=False, **CASES[name].options)


def load_kernels(name: str) -> None:
    """As the start of Python and MPI, this is left out of the times."""
    problem = CASES[name].problem()
    if isinstance(problem, sd.Scenarios):
        sd.solve(sd.Scenarios(problem.creator, problem.names[:4]), gap=0.1, workers=1)
    else:
        sd.solve(problem, "saa", samples=64, replications=2, evaluation_samples=64, workers=1)


def on_ranks(name: str, count: int, built: dict[int, Any]) -> tuple[sd.Solution, Any, Any]:
    """The answer, the seconds on each network, and the stand-in for the ranks."""
    problem, build = CASES[name].problem(), ScenarioCache._build

    def build_once(cache: ScenarioCache, scenario: str) -> Any:
        number = int(scenario.removeprefix("scen")) % BUILT
        if number in built:
            ranks.charge(built[number][1])
        else:
            started = time.process_time()
            built[number] = build(cache, f"scen{number}"), time.process_time() - started
        return built[number][0]

    ranks = ProjectedRanks(count)
    with (
        mock.patch.object(Ranks, "current", ranks),
        mock.patch.object(ScenarioCache, "_build", build_once),
    ):
        return solve(name, problem, 1), ranks.seconds, ranks


def project(names: list[str], count: int) -> bool:
    print(f"Projected for {count} ranks, and not measured. The networks are assumed:")
    for network, (latency, bandwidth) in NETWORKS.items():
        print(f"- {network}: {latency * 1e6:g} µs a hop, and {bandwidth / 1e9:g} GB a second")
    print()
    titles = (title for network in NETWORKS for title in (f"{network}, s", "Ratio"))
    header("Row", "One core, s", "Meetings", "Largest, MB", *titles, "The same answer")
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(projected_row, names, [count] * len(names)))
    for cells in rows:
        row(*cells)
    return all(cells[-1] for cells in rows)


def projected_row(name: str, count: int) -> tuple[Any, ...]:
    load_kernels(name)
    found, seconds, ranks = on_ranks(name, count, built := {})
    expected, (alone, _), _ = on_ranks(name, 1, built)
    cells = (cell for own in seconds for cell in (f"{own:.2f}", f"{alone / own:.1f}"))
    messages = f"{ranks.meetings:,}", f"{ranks.largest_message / 1e6:.1f}"
    return name, f"{alone:.1f}", *messages, *cells, found == expected


def timed(name: str, way: str) -> None:
    """One side of a measurement, in a process or an MPI job of its own."""
    load_kernels(name)
    run.CAN_FORK &= way != "spawned"
    found = solve(name, CASES[name].problem(), 2 if way in ("forked", "spawned") else 1)
    if not launched_rank():
        print(found.to_json())


def measure(names: list[str]) -> bool:
    mpiexec, are_same = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"], True
    ways = {"alone": [], "forked": [], "spawned": [], "ranks": mpiexec}
    titles = "Two forked workers, s", "Two spawned workers, s", "Two ranks, s"
    header("Row", "One core, s", *(cell for one in titles for cell in (one, "Ratio")), "The same")
    for name in names:
        found = [
            json.loads(
                subprocess.check_output([*launcher, sys.executable, __file__, name, "--side", way])
            )
            for way, launcher in ways.items()
        ]
        alone, *others = (one.pop("seconds") for one in found)
        cells = (cell for own in others for cell in (f"{own:.1f}", f"{alone / own:.2f}"))
        row(name, f"{alone:.1f}", *cells, is_same := all(one == found[0] for one in found))
        are_same &= is_same
    return are_same


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(CASES))
    parser.add_argument("--ranks", type=int, default=64)
    parser.add_argument("--measure", action="store_true")
    parser.add_argument("--side", help=argparse.SUPPRESS)
    given = parser.parse_args()
    os.environ["PYOMO_SD_COMPILE"] = "wait"
    if given.side:
        timed(given.rows[0], given.side)
    elif given.measure:
        sys.exit(not measure(given.rows or MEASURED))
    else:
        sys.exit(not project(given.rows or PROJECTED, given.ranks))
