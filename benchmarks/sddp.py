"""SDDP's reach on one core. `python benchmarks/sddp.py [ROW ...]` prints each row as it ends.

Each measurement is a process of its own. Our seconds are wall time from before the model is built.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from typing import Any

from common import INSTANCES, example, header, row, run_python

Measured = dict[str, Any]


def hydrothermal(months: int, autoregressive: bool = False) -> Any:
    sys.path.insert(0, str(INSTANCES.parent / "field"))
    from hydrothermal import scenario_creator

    return scenario_creator(months=months, autoregressive=autoregressive)


def pltexp() -> Any:
    import pyomo_sd as sd

    names = ("pltexpa-4.cor", "pltexpa-4.tim", "pltexpa-4-16.sto")
    return sd.read_smps(*(INSTANCES / "pltexp" / name for name in names))


PROBLEMS: dict[str, Callable[..., Any]] = {
    "hydrothermal": hydrothermal,
    "pltexp": pltexp,
    "battery": lambda hours: example("battery").battery_model(hours),
}


def ours(problem: list[Any], **options: Any) -> Measured:
    import pyomo_sd as sd

    started = time.perf_counter()
    model = PROBLEMS[problem[0]](*problem[1:])
    found = sd.solve(model, "sddp", workers=1, load_solutions=False, **options)
    return {
        "seconds": time.perf_counter() - started,
        "status": found.status,
        "gap": found.relative_gap,
        "lower": found.lower.value,
        "bounds": f"{found.lower} to {found.upper}".replace("+/-", "±"),
        "trained": f"{found.training.outer} to {found.training.policy}".replace("+/-", "±"),
        "history": [(one.size, one.lower.value) for one in found.history if one.lower],
    }


def peer(months: int, seconds: float) -> Measured:
    from textbook_sddp import lower_bounds

    for iterations, (spent, bound) in enumerate(lower_bounds(hydrothermal(months)), start=1):
        if spent >= seconds:
            return {"seconds": spent, "lower": bound, "iterations": iterations}
    raise AssertionError


def extensive(solver: str, seconds: float) -> Measured:
    """HiGHS with its own defaults on the extensive form, which is built before the clock starts."""
    import highspy
    import numpy as np

    from pyomo_sd.engine.forms.periods import Periods
    from pyomo_sd.methods.multistage.context import TreeContext
    from pyomo_sd.methods.trees.generators import TreeOptions, tree_for
    from pyomo_sd.runtime.run import Run

    context = TreeContext(Periods(pltexp()), Run())
    whole = context.problem(context.start, tree_for(context, TreeOptions(branching=16))).milp
    highs, own, rows = highspy.Highs(), whole.region, whole.region.matrix
    settings = {"output_flag": False, "threads": 1, "solver": solver, "time_limit": float(seconds)}
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(whole.cost), own.lower, own.upper)
    columns = np.arange(len(whole.cost), dtype=np.int32)
    highs.changeColsCost(len(columns), columns, whole.zoom * whole.cost)
    sides = own.row_lower, own.row_upper
    highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    started = time.perf_counter()
    highs.run()
    is_done = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return {"seconds": time.perf_counter() - started, "is_done": is_done}


def measure(function: Callable[..., Measured], *arguments: Any, **options: Any) -> Measured:
    process = run_python(__file__, "--child", json.dumps([function.__name__, arguments, options]))
    return json.loads(process.output) | {"megabytes": process.megabytes}


def verdict(is_met: bool) -> str:
    return "met" if is_met else "missed"


def bound_row(months: int, patience: float) -> None:
    """A first run finds the iteration that passes the peer's bound. A second ends there."""
    theirs, problem = measure(peer, months, patience), ["hydrothermal", months]
    first = measure(ours, problem, gap=1e-9, time_limit=patience / 8, evaluation_samples=2)
    passing = [size for size, lower in first["history"] if lower >= theirs["lower"]]
    own = first
    if passing:
        own = measure(ours, problem, gap=1e-9, iterations=passing[0], evaluation_samples=2)
    ratio = theirs["seconds"] / own["seconds"]
    row(
        f"{months} months: the peer's bound",
        "20 times sooner",
        f"{own['lower']:.5g} in {own['seconds']:.1f} s"
        + f", {ratio:.0f} times sooner" * bool(passing),
        f"{theirs['lower']:.5g} in {theirs['seconds']:.0f} s, {theirs['iterations']} iterations",
        verdict(own["lower"] >= theirs["lower"] and ratio >= 20),
    )


def summary(own: Measured) -> str:
    gap = "no gap" if own["gap"] is None else f"{100 * own['gap']:.2g}%"
    return f"{gap} in {own['seconds']:.3g} s and {own['megabytes']:.0f} MB: {own['bounds']}"


def is_within(own: Measured, seconds: float) -> bool:
    return own["status"] == "converged" and own["seconds"] <= seconds


def gap_row(patience: float) -> None:
    own = measure(ours, ["hydrothermal", 120], gap=0.02, time_limit=600)
    is_met = is_within(own, 300) and own["megabytes"] <= 1024
    row("120 months", "2% in 300 s and 1 GB", summary(own), "", verdict(is_met))


def autoregressive_row(patience: float) -> None:
    own = measure(ours, ["hydrothermal", 120, True], gap=0.05, branching=100, time_limit=600)
    found = f"{summary(own)}. On the sample: {own['trained']}"
    row("120 months, autoregressive", "5% in 600 s", found, "", verdict(is_within(own, 600)))


def tree_row(patience: float) -> None:
    own = measure(ours, ["pltexp"], gap=1e-5)
    tries = [measure(extensive, solver, patience / 2) for solver in ("simplex", "ipm")]
    best = min(tries, key=lambda one: (not one["is_done"], one["seconds"]))
    ratio, ending = best["seconds"] / own["seconds"], "" if best["is_done"] else "unfinished at "
    theirs = f"{ending}{best['seconds']:.0f} s, {ratio:.0f} times as long"
    is_met = own["status"] == "converged" and ratio >= 10
    row("`pltexpa-4-16` to 1e-5", "10 times HiGHS", summary(own), theirs, verdict(is_met))


def battery_row(patience: float) -> None:
    for hours in (1095, 2190, 4380, 8760):
        own, is_year = measure(ours, ["battery", hours], gap=0.01), hours == 8760
        reach, met = ("1% in 120 s", verdict(is_within(own, 120))) if is_year else ("linear", "")
        row(f"A battery, {hours:,} hours", reach, summary(own), "", met)


ROWS: dict[str, Callable[[float], None]] = {
    "bound-12": lambda patience: bound_row(12, patience),
    "bound-120": lambda patience: bound_row(120, patience),
    "gap-120": gap_row,
    "autoregressive": autoregressive_row,
    "pltexp": tree_row,
    "battery": battery_row,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"by default all: {', '.join(ROWS)}")
    parser.add_argument("--peer-seconds", type=float, default=240, help="the peer's time")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        name, arguments, options = json.loads(given.child)
        functions = {one.__name__: one for one in (ours, peer, extensive)}
        print(json.dumps(functions[name](*arguments, **options)))
        return
    if unknown := set(given.rows) - ROWS.keys():
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    measure(ours, ["battery", 12], gap=0.01)  # which compiles the kernel
    header("Work", "Reach", "Ours", "The peer", "")
    for name in given.rows or ROWS:
        if name == "battery" or INSTANCES.is_dir():
            ROWS[name](given.peer_seconds)
        else:
            row(name, "", "skipped: its data are not in ../shared", "", "")


if __name__ == "__main__":
    main()
