"""Planners' two-stage models on one core, beside HiGHS on the extensive form.

`python benchmarks/planning.py [GROUP or ROW ...]`, where the groups are `linear`, `few`, `integer`,
`limits` and `workers`. Each side of a row is a process of its own. Our time is all of the call but
the creator's own, and the peer's is its solve alone. The peer is cut off at the row's ratio.
"""

import importlib.util
import json
import math
import sys
import time
from typing import Any, NamedTuple

import extensive_peer
from common import INSTANCES, example, header, row, run_python

import pyomo_sd as sd
from pyomo_sd.api.calls import inspect

BOTH, INTERIOR, SEARCH = ("simplex", "interior point"), ("interior point",), ("branch and cut",)
# The peer is never cut off sooner, so that small rows get a ratio and not a bound on one.
LEAST_CUTOFF = 10.0


class Row(NamedTuple):
    """`source` is a file of the shared models, a stoch file, or an example."""

    source: str
    scenarios: int | None = None
    ratio: float = 1.0
    peers: tuple[str, ...] = BOTH
    gap: float = 1e-3
    sizes: tuple[tuple[str, int], ...] = ()
    time_limit: float = 1800.0


def sized(**sizes: int) -> tuple[tuple[str, int], ...]:
    return tuple(sizes.items())


GROUPS = {
    "linear": {
        "capacity-10": Row("capacity_expansion", 10, 5),
        # On these the simplex method is far behind the interior-point method.
        "capacity-100": Row("capacity_expansion", 100, 30, INTERIOR),
        "capacity-month": Row(
            "capacity_expansion", 20, 10, INTERIOR, sizes=sized(zones=5, hours=672)
        ),
        "capacity-year": Row("capacity_expansion", 3, peers=(), gap=0.01, sizes=sized(hours=8760)),
        "purchases-50": Row("forward_purchases", 50, 1.5),
        "purchases-500": Row("forward_purchases", 500, 10),
        "purchases-year": Row("forward_purchases", 50, 2, sizes=sized(hours=8760)),
        "saphir": Row("saphir/saphir-50.sto.gz", None, 3, gap=1e-5),
        "ring": Row("ring", peers=(), gap=0.01),
        "microgrid": Row("microgrid", 20, 5, sizes=sized(hours=168)),
        "nominations": Row("nominations", 100, 3, sizes=sized(hours=720)),
    },
    "few": {
        "capacity-2": Row("capacity_expansion", 2),
        "capacity-month-2": Row("capacity_expansion", 2, sizes=sized(hours=672)),
        "purchases-2": Row("forward_purchases", 2),
        "purchases-year-2": Row("forward_purchases", 2, sizes=sized(hours=8760)),
        "microgrid-2": Row("microgrid", 2),
        "nominations-2": Row("nominations", 2, sizes=sized(hours=4000)),
        "stocfor2": Row("stocfor2"),
        "fxm2_6": Row("fxm2_6"),
    },
    "integer": {
        "commitment-10": Row("unit_commitment", 10, 1, SEARCH, 0.005),
        "commitment-100": Row("unit_commitment", 100, 5, SEARCH, 0.005),
        "commitment-units": Row("unit_commitment", 20, 2, SEARCH, 0.01, sized(units=100)),
        "network-30": Row("network_design", 30, 1, SEARCH, 0.01),
        "network-200": Row("network_design", 200, 3, SEARCH, 0.01),
        "sslp-100": Row("sslp/sslp_10_50-100.sto", None, 10, SEARCH, 1e-4, time_limit=120),
        "sslp-1000": Row("sslp/sslp_10_50-1000.sto.gz", None, 1, (), 1e-4, time_limit=240),
        "sslp-15": Row("sslp/sslp_15_45-15.sto", None, 1, SEARCH, 1e-4, time_limit=120),
        "sizes": Row("sizes/sizes-10.sto", None, 1, SEARCH, time_limit=60),
        "dcap": Row("dcap243_300", None, 3, SEARCH, time_limit=120),
        "semi": Row("semi/semi-2-2.sto", None, 1, SEARCH, 0.01, time_limit=60),
        "day-ahead": Row("day_ahead", 20, 2, SEARCH, 0.01, sized(plants=20), 120),
        "freight": Row("freight_network", 50, 3, SEARCH, 0.01, sized(terminals=12, orders=10), 120),
        "day-ahead-sampled": Row("day_ahead", None, 1, (), 0.01, sized(plants=20), 600),
    },
}
ROWS = {name: one for group in GROUPS.values() for name, one in group.items()}
AT_LIMITS = ("commitment-10", "network-30", "sslp-15", "sizes", "dcap", "semi")
LIMIT = 10.0


class Timed:
    """A scenario creator that adds up its own time."""

    def __init__(self, creator: Any) -> None:
        self.creator, self.seconds = creator, 0.0

    def __call__(self, name: str, **sizes: int) -> Any:
        started = time.perf_counter()
        model = self.creator(name, **sizes)
        self.seconds += time.perf_counter() - started
        return model


def problem_of(own: Row) -> tuple[Any, Timed]:
    path, sizes = INSTANCES.parent / "field" / f"{own.source}.py", dict(own.sizes)
    if own.source == "ring":
        return importlib.import_module("scale").depots(2000), Timed(None)
    if (INSTANCES / own.source).exists():
        sense = "maximize" if own.source.startswith("saphir") else None
        return sd.read_smps(INSTANCES / own.source, sense=sense), Timed(None)
    if path.exists():
        module = importlib.util.module_from_spec(
            importlib.util.spec_from_file_location("model", path)
        )
        module.__spec__.loader.exec_module(module)
    else:
        module = example(own.source)
    if own.scenarios is None:
        return module.scenario_creator(**sizes), Timed(None)
    if hasattr(module, "scenarios"):
        creator, names = sd.as_scenario_creator(module.scenario_creator(**sizes), own.scenarios)
        return sd.Scenarios(timed := Timed(creator), names), timed
    names = [f"scen{k}" for k in range(own.scenarios)]
    return sd.Scenarios(timed := Timed(module.scenario_creator), names, sizes), timed


def ours(name: str, workers: int, time_limit: float) -> dict[str, Any]:
    (problem, creator), own = problem_of(ROWS[name]), ROWS[name]
    if time_limit:  # the peer's limit is on its solve alone
        problem, creator = inspect(problem, lambda program: program), Timed(None)
    options = {"workers": workers, "time_limit": time_limit or own.time_limit}
    started = time.perf_counter()
    found = sd.solve(problem, gap=own.gap, load_solutions=False, **options)
    whole = time.perf_counter() - started
    known = {"whole": whole, "seconds": whole - creator.seconds, "gap": found.relative_gap}
    sides = [one and one.value for one in (found.lower, found.upper)]
    return known | {"status": found.status, "algorithm": found.details.algorithm, "sides": sides}


def peer(name: str, cutoff: float) -> dict[str, Any]:
    own, results = ROWS[name], {}
    program = inspect(problem_of(own)[0], lambda program: program)
    for setting in own.peers:
        found = results[setting] = extensive_peer.solve(program, setting, own.gap, cutoff)
        cutoff = min(cutoff, found.seconds)
    best = min(results, key=lambda one: (not results[one].is_done, results[one].seconds))
    return {"setting": best, **results[best]._asdict()}


def measured(side: str, *arguments: object) -> dict[str, Any]:
    process = run_python(__file__, side, json.dumps(arguments))
    return json.loads(process.output.splitlines()[-1]) | {"megabytes": process.megabytes}


def share(gap: float | None) -> str:
    return "none" if gap is None or math.isinf(gap) else f"{100 * gap:.2g}%"


def compare(name: str) -> None:
    own, found = ROWS[name], measured("--ours", name, 1, 0)
    cells = [name, f"{found['seconds']:.3g}", share(found["gap"]), f"{found['megabytes']:.0f}"]
    if not own.peers:
        return row(*cells, "", "", "", found["algorithm"])
    other = measured("--peer", name, max(1.02 * own.ratio * found["seconds"], LEAST_CUTOFF))
    over, ratio = "over " * (not other["is_done"]), other["seconds"] / found["seconds"]
    ending = other["setting"] if other["is_done"] else f"gap {share(other['gap'])}"
    shown = f"{over}{ratio:.2g}" if found["status"] == "converged" else found["status"]
    theirs = f"{over}{other['seconds']:.3g} ({ending})", f"{other['megabytes']:.0f}"
    return row(*cells, *theirs, shown, found["algorithm"])


def main(wanted: list[str]) -> None:
    for name in ("microgrid", "day_ahead", "knapsack"):  # so that no row has to compile
        run_python(example(name).__file__)
    if names := [name for one in wanted for name in GROUPS.get(one, [one]) if name in ROWS]:
        header("Row", "Ours, s", "Gap", "MB", "HiGHS, s", "MB", "Ratio", "What ran")
        for name in names:
            compare(name)
    if "limits" in wanted:
        header("Row", f"Our gap in {LIMIT:g} s", "Seconds", f"HiGHS's in {LIMIT / 2:g} s")
        for name in AT_LIMITS:
            found, other = measured("--ours", name, 1, LIMIT), measured("--peer", name, LIMIT / 2)
            row(name, share(found["gap"]), f"{found['seconds']:.3g}", share(other["gap"]))
    if "workers" in wanted:
        one, two = (measured("--ours", "capacity-100", workers, 0) for workers in (1, 2))
        header("One worker, s", "Two, s", "Ratio", "The same bounds")
        times = f"{one['whole']:.3g}", f"{two['whole']:.3g}", f"{one['whole'] / two['whole']:.2f}"
        row(*times, one["sides"] == two["sides"])


if __name__ == "__main__":
    if sys.argv[1:2] in (["--ours"], ["--peer"]):
        print(json.dumps({"--ours": ours, "--peer": peer}[sys.argv[1]](*json.loads(sys.argv[2]))))
    else:
        main(sys.argv[1:] or [*GROUPS, "limits", "workers"])
