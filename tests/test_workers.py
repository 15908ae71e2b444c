"""Worker processes change the time that a run takes, and nothing else."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import facility_location
import numpy as np
import pyomo.environ as pyo
import pytest
import substitution
import transshipment
from newsvendors import best_profit, encloses, newsvendor, undeclared
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.engine import tasks
from pyomo_sd.modeling.creators import parallel
from pyomo_sd.modeling.problem import with_program
from pyomo_sd.problem.fingerprint import fingerprint
from pyomo_sd.runtime import forks, run

pytestmark = pytest.mark.skipif(not forks.CAN_FORK, reason="workers are threads here")


@pytest.fixture(autouse=True)
def started(monkeypatch):
    """Counts the workers, on a machine that is taken to have three cores. Any job is shared."""
    count, start = [], forks.Workers.start
    monkeypatch.setattr(tasks, "WORTH_SHARING", 0)
    monkeypatch.setattr(run, "_cores", lambda: 3)
    monkeypatch.setattr(forks.Workers, "start", lambda *given: count.append(start(*given)))
    return count


def must_serve_all():
    model = newsvendor(stats.beta(2, 5, scale=300))
    model.market.set_value(model.sold == model.demand)
    return model


def scenario(demand):
    model = undeclared()
    model.demand = float(demand)
    sd.first_stage(model, model.order)
    return model


def by_name(name):
    """One scenario in a hundred has a constraint that the others lack."""
    rng = np.random.default_rng(int(name.removeprefix("scen")))
    model = scenario(rng.lognormal(np.log(100), 0.3))
    if rng.random() < 0.01:
        model.strike = pyo.Constraint(expr=model.sold <= 10)
    return model


CASES = {
    "gap": (transshipment.scenario_creator, {"gap": 0.02}),
    "tolerance": (
        transshipment.scenario_creator,
        {"tolerance": "loose", "replications": 2, "evaluation_samples": 1024},
    ),
    "regret": (transshipment.scenario_creator, {"method": "saa", "regret": 0.01}),
    "integer": (
        facility_location.scenario_creator,
        {"method": "saa", "samples": 8, "replications": 3, "evaluation_samples": 128},
    ),
    "feasibility": (must_serve_all, {"method": "saa"}),
    "cells": (
        lambda: substitution.scenario_creator(products=5),
        {"method": "bounding", "cells": 800},
    ),
    "rule": (
        substitution.scenario_creator,
        {"method": "bounding", "rule": "optimized", "cells": 24},
    ),
    "names": (lambda: sd.Scenarios(by_name, [f"scen{k}" for k in range(300)]), {}),
    "sampler": (
        lambda: sd.Scenarios(lambda name: by_name(name)),
        {"method": "saa", "samples": 128, "replications": 2, "evaluation_samples": 64},
    ),
}


@pytest.mark.parametrize(("problem", "options"), CASES.values(), ids=CASES)
def test_any_number_of_workers_gives_the_same_answer(problem, options, started):
    alone = sd.solve(problem(), workers=1, **options)
    assert alone.decision
    assert not started
    assert sd.solve(problem(), workers=3, **options) == alone
    assert started


def test_a_sampler_with_its_own_source_is_not_copied(started):
    own = np.random.default_rng(0)
    solution = sd.solve(newsvendor(lambda _, n: own.lognormal(np.log(100), 0.3, n)), "saa")
    assert not started
    assert encloses(solution, best_profit(0.3))


def test_a_creator_with_a_state_of_its_own_is_not_copied():
    demands = itertools.count(1)
    problem = sd.Scenarios(lambda _: scenario(next(demands)), map(str, range(201)))
    assert sd.solve(problem).decision["order"] == pytest.approx(81)


def large_scenario(name):
    """Some have a coefficient, or a row, that none before them had."""
    number, model = int(name), scenario(100)
    model.z = pyo.Var(range(400), bounds=(0, 1 + number))
    model.caps = pyo.Constraint(range(400), rule=lambda m, k: m.z[k] <= int(k == number) * m.order)
    if number == 11:
        model.strike = pyo.Constraint(expr=model.sold <= 10)
    return model


def test_a_few_large_scenarios_are_shared_and_give_the_same_program(started, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_SHARING", 5000)
    found = []
    for workers in (1, 2):
        problem = sd.Scenarios(large_scenario, map(str, range(14)))
        with run.running(None, workers, run.Progress(), None) as own:
            found.append(with_program(problem, own, fingerprint))
    assert started
    assert found[0] == found[1]


def failing_in_workers(fail):
    parent = os.getpid()

    def demand(rng, count):
        if os.getpid() != parent:
            fail()
        return rng.lognormal(np.log(100), 0.3, count)

    return newsvendor(demand)


def test_a_worker_that_dies_is_an_error():
    with pytest.raises(sd.Error, match=r"worker process died \(signal 9\)"):
        sd.solve(failing_in_workers(lambda: os.kill(os.getpid(), signal.SIGKILL)), "saa")


def test_ctrl_c_stops_the_workers_and_keeps_the_decision(tmp_path):
    def interrupt_once():
        with contextlib.suppress(FileExistsError):
            (tmp_path / "sent").mkdir()
            os.kill(os.getpid(), signal.SIGINT)

    model = failing_in_workers(interrupt_once)
    solution = sd.solve(model, "saa", evaluation_samples=64)
    assert solution.status == "interrupted"
    assert solution.decision["order"] == pytest.approx(92.68, abs=15)


def test_a_creators_error_comes_back_with_its_cause():
    problem = sd.Scenarios(lambda name: scenario(1 / (int(name) - 150)), map(str, range(200)))
    with pytest.raises(sd.Error, match="'150'") as raised:
        sd.solve(problem)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_a_script_needs_no_guard_even_after_highs_has_started_threads(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import facility_location, highspy, pyomo_sd as sd\n"
        "highs = highspy.Highs(); highs.silent(); highs.setOptionValue('threads', 4); highs.run()\n"
        "print('begun')\n"
        "model = facility_location.scenario_creator()\n"
        "print(sd.solve(model, 'saa', samples=4, extensive=True, workers=2).status)\n"
    )
    examples = {"PYTHONPATH": str(Path(facility_location.__file__).parent)}
    output = subprocess.check_output(
        [sys.executable, script], env=os.environ | examples, timeout=120
    )
    assert output.split() == [b"begun", b"converged"]
