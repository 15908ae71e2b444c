"""Runs that are killed at random moments and resumed, beside runs that are left alone.

`python benchmarks/kills.py [--trials 3] [--seed 0] [case ...]`, on Linux. Each trial starts with
no checkpoint, or with that of a looser goal. It is killed with SIGKILL one to three times, on one
worker or two, and then runs to its end. It fails if any answer differs in any figure or note.
"""

import argparse
import os
import random
import select
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import pyomo.environ as pyo
from common import example, header, row
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.engine import tasks
from pyomo_sd.engine.solvers.highs import release_threads
from pyomo_sd.methods.replicated import enumeration
from pyomo_sd.methods.sddp.policy.policy import parts_of
from pyomo_sd.runtime import checkpoint

KILLS_IN_A_ROW = (1, 3, 1, 2)


class Case(NamedTuple):
    problem: Callable[[], Any]
    options: dict[str, Any]
    earlier: dict[str, Any] | None = None  # the options that differ in a run that it goes on from
    # A long enumeration resumes from its cuts. Only its status and its bounds are then checked.
    is_long: bool = False


def model(name: str, **sizes: Any) -> Callable[[], Any]:
    return lambda: example(name).scenario_creator(**sizes)


def vendor(demand: Any, serves_all: bool = False) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.order, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.market = pyo.Constraint(expr=m.sold == m.demand if serves_all else m.sold <= m.demand)
    m.cost = pyo.Objective(expr=3 * m.order - 5 * m.sold)
    sd.first_stage(m, m.order)
    sd.uncertain(m.demand, demand)
    return m


def with_random_cost() -> pyo.ConcreteModel:
    m = example("transshipment").scenario_creator()
    m.penalty = pyo.Param(mutable=True)
    m.cost.set_value(m.cost.expr + m.penalty * m.short[1])
    sd.uncertain(m.penalty, stats.uniform(0, 3))
    return m


def inventory(stages: int, demand: Any, batch: int | None = None) -> pyo.ConcreteModel:
    """What is made arrives a stage later, in whole batches if a `batch` is given."""
    m, later = pyo.ConcreteModel(), range(2, stages + 1)
    m.demand = pyo.Param(later, initialize=0.0, mutable=True)
    m.made = pyo.Var(range(1, stages), bounds=(0, 3), within=pyo.Integers if batch else pyo.Reals)
    m.stock, m.lost = pyo.Var(later, bounds=(0, 30)), pyo.Var(later, bounds=(0, None))

    @m.Constraint(later)
    def balance(m: pyo.ConcreteModel, t: int) -> object:
        held = m.stock[t - 1] if t > 2 else 0
        return m.stock[t] == held + (batch or 1) * m.made[t - 1] + m.lost[t] - m.demand[t]

    m.cost = pyo.Objective(
        expr=pyo.summation(m.made) + 0.3 * pyo.summation(m.stock) + 6 * pyo.summation(m.lost)
    )
    sd.stages(m, *m.made.values())
    sd.stages(m, [], *([m.stock[t], m.lost[t]] for t in later))
    for t in later:
        sd.uncertain(m.demand[t], demand, stage=t)
    return m


def farms() -> sd.Scenarios:
    farmer = example("farmer")
    return sd.Scenarios(farmer.scenario_creator, farmer.scenario_names_creator())


shipping, few = model("transshipment"), sd.Discrete([0, 2, 7], [0.3, 0.6, 0.1])
skewed, smooth = stats.lognorm(0.3, scale=100), stats.uniform(0, 4)
sampled = partial(vendor, lambda rng, count: rng.gamma(9, 11, count))
must_serve = partial(vendor, stats.beta(2, 5, scale=300), serves_all=True)
SMALL = {"replications": 3, "evaluation_samples": 256}
LOOSE = {"tolerance": "loose", "evaluation_samples": 256}
SD, SAA, BOUNDING, SDDP = ({"method": name} for name in ("sd", "saa", "bounding", "sddp"))
CASES = {
    "sd": Case(shipping, SD | LOOSE),
    "sd, random costs": Case(with_random_cost, SD | LOOSE | {"samples": 48}),
    "sd, feasibility cuts": Case(must_serve, SD | LOOSE | {"samples": 32}),
    "sd, CVaR": Case(partial(vendor, skewed), SD | LOOSE | {"risk": sd.CVaR(0.9, 0.5)}),
    "sd, tightened": Case(sampled, SD | LOOSE | {"tolerance": "nominal"}, LOOSE),
    "compromise": Case(partial(vendor, skewed), SMALL | LOOSE),
    "compromise, gap": Case(partial(vendor, skewed), {"gap": 0.005}),
    "compromise, gap, tightened": Case(sampled, {"gap": 0.015}, {"gap": 0.05}),
    "compromise, gap, by SD": Case(
        sampled, {"gap": 0.05, "algorithm": "sd", "replications": 3, "tolerance": "loose"}
    ),
    "compromise, certify=False": Case(sampled, SMALL | LOOSE | {"certify": False}),
    "compromise, regret": Case(partial(vendor, skewed), {"regret": 0.001}),
    "compromise, CVaR": Case(partial(vendor, skewed), {"gap": 0.03, "risk": sd.CVaR(0.9, 0.5)}),
    "saa, feasibility cuts": Case(must_serve, SAA | SMALL),
    "saa, integer first stage": Case(model("facility_location"), SAA | SMALL | {"samples": 8}),
    "saa, integer recourse": Case(
        model("knapsack", early=3, late=4, scenarios=40), SAA | SMALL | {"samples": 4}
    ),
    "enumeration, creator": Case(farms, {}),
    "enumeration, integer recourse": Case(model("knapsack", early=4, late=5), {}),
    "enumeration, long": Case(model("knapsack", early=4, late=5), {}, is_long=True),
    "bounding": Case(model("substitution"), BOUNDING | {"gap": 0.005}),
    "bounding, tightened": Case(model("substitution"), BOUNDING | {"gap": 0.003}, {"gap": 0.02}),
    "bounding, four stages": Case(partial(inventory, 4, smooth), BOUNDING | {"gap": 0.02}),
    "bounding, tree": Case(
        partial(inventory, 4, smooth), BOUNDING | {"rule": "recursion", "cells": 64}
    ),
    "sddp, small tree": Case(partial(inventory, 6, few), SDDP),
    "sddp, simulated": Case(lambda: example("reservoir").reservoir_model(), SDDP | {"gap": 0.05}),
    "sddp, continuous": Case(partial(inventory, 8, smooth), SDDP | {"gap": 0.02, "branching": 4}),
    "sddp, CVaR": Case(partial(inventory, 12, few), SDDP | {"risk": sd.CVaR(0.8, 0.5)}),
    "sddp, integers": Case(partial(inventory, 4, few, 2), SDDP | {"iterations": 8}),
    "sddp, tightened": Case(
        lambda: example("battery").battery_model(8), SDDP | {"gap": 0.001}, {"gap": 0.02}
    ),
}


def is_alike(case: Case, found: sd.Solution, unbroken: sd.Solution) -> bool:
    if case.is_long:
        lower = max(one.lower.value for one in (found, unbroken))
        upper = min(one.upper.value for one in (found, unbroken))
        return found.status == unbroken.status and lower <= upper + 1e-9 * abs(upper)
    return found == unbroken and cuts_of(found) == cuts_of(unbroken)


def cuts_of(solution: sd.Solution) -> list[Any]:
    """Those of its policy, which a comparison of solutions leaves out."""
    stages = [] if solution.policy is None else parts_of(solution.policy)[1]
    return [table.tolist() for table, *_ in stages]


def is_killed(work: Callable[[], Any], seconds: float) -> bool:
    """Do the work in a copy of this process. False if that ends before it is due to be killed."""
    release_threads()
    if not (child := os.fork()):
        try:
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    ended = os.pidfd_open(child)
    select.select([ended], [], [], seconds)
    os.close(ended)
    os.kill(child, signal.SIGKILL)
    if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) not in (0, -signal.SIGKILL):
        raise RuntimeError(f"A run ended with status {code}.")
    return bool(code)


def run_trials(case: Case, trials: int, rng: random.Random, path: Path) -> Counter[str]:
    solve, counts = partial(sd.solve, case.problem(), **case.options), Counter[str]()
    if case.earlier:
        solve(checkpoint=path, **case.earlier)
    at_first = path.read_bytes() if case.earlier else None
    unbroken = solve(workers=1, **({"checkpoint": path} if case.earlier else {}))
    put(path, at_first)
    started = time.monotonic()
    is_killed(partial(solve, checkpoint=path, workers=1), 600)
    seconds = time.monotonic() - started
    for trial in range(trials):
        put(path, at_first)
        kills = KILLS_IN_A_ROW[trial % len(KILLS_IN_A_ROW)]
        for _ in range(kills):
            before, most = path.read_bytes() if path.exists() else None, seconds / kills
            work = partial(solve, checkpoint=path, workers=rng.choice([1, 2]))
            while not is_killed(work, moment := rng.uniform(0, most)):
                put(path, before)  # it had ended by then, which is no kill
                most = moment
            counts["kills"] += 1
            counts["saved"] += path.exists() and path.read_bytes() != before
        for unfinished in path.parent.glob(".pyomo-sd-*.tmp"):
            counts["in a save"] += 1
            unfinished.unlink()
        counts["trials"] += 1
        counts["alike"] += is_alike(case, solve(checkpoint=path, workers=1 + trial % 2), unbroken)
    return counts


def put(path: Path, contents: bytes | None) -> None:
    path.unlink(missing_ok=True)
    if contents is not None:
        path.write_bytes(contents)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="the beginnings of their names; all by default")
    parser.add_argument("--trials", type=int, default=3, help="for each case")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if not (names := [name for name in CASES if name.startswith(tuple(given.cases) or "")]):
        parser.error(f"the cases are: {'; '.join(CASES)}")
    columns = "trials", "kills", "saved", "in a save", "alike"
    header("Case", "Trials", "Kills", "After a new save", "Within a save", "Same answer", "s")
    rng, total = random.Random(given.seed), Counter[str]()
    for name in names:
        case = CASES[name]
        with (
            tempfile.TemporaryDirectory() as folder,
            # It saves until that takes half of the time, and shares even these small tasks.
            mock.patch.multiple(checkpoint, _LEAST_SECONDS=0, _MOST_SECONDS=0, _SHARE=1),
            mock.patch.object(tasks, "WORTH_SHARING", 0),
            mock.patch.object(enumeration, "_LONG_SECONDS", 0 if case.is_long else 60),
        ):
            started = time.monotonic()
            counts = run_trials(case, given.trials, rng, Path(folder, "run"))
        cells: list[object] = [counts[column] for column in columns]
        if case.is_long:
            cells[-1] = f"({counts['alike']} within the gap)"
            total["wrong"] += counts["trials"] - counts["alike"]
        else:
            total.update(counts)
        row(name, *cells, f"{time.monotonic() - started:.1f}")
    row("All but the long enumeration", *(total[column] for column in columns), "")
    return int(total["alike"] < total["trials"] or total["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
