"""A run that is killed and resumed ends as if it never had been."""

import errno
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import substitution
import transshipment
from newsvendors import best_profit, encloses, newsvendor
from scipy import stats
from test_sddp import inventory
from test_workers import must_serve_all

import pyomo_sd as sd
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.highs import release_threads
from pyomo_sd.problem import fingerprint
from pyomo_sd.runtime import checkpoint

FORMAT_1 = Path(__file__).parent / "data" / "checkpoint-format-1"


def with_random_price():
    model = transshipment.scenario_creator()
    model.penalty = pyo.Param(mutable=True)
    model.cost.set_value(model.cost.expr + model.penalty * model.short[1])
    sd.uncertain(model.penalty, stats.uniform(0, 3))
    return model


def overstretched():
    """Only a run of the largest demands exceeds what can be made, and the first paths miss it."""
    return inventory(
        6, lambda m, t: 0.145 * t * m.noise[t], most=4, is_hard=True, price=lambda t: -3.0
    )


CASES = {
    "compromise": (transshipment.scenario_creator, {"gap": 0.01}),
    "uncertified": (
        transshipment.scenario_creator,
        {"certify": False, "replications": 2, "tolerance": "loose", "evaluation_samples": 256},
    ),
    "saa": (transshipment.scenario_creator, {"method": "saa", "regret": 0.003}),
    "feasibility": (must_serve_all, {"method": "saa"}),
    "sd": (transshipment.scenario_creator, {"method": "sd", "tolerance": "loose"}),
    "sd with random costs": (
        with_random_price,
        {"method": "sd", "tolerance": "loose", "evaluation_samples": 256},
    ),
    "bounding": (
        lambda: substitution.scenario_creator(products=6),
        {"method": "bounding", "cells": 40},
    ),
}


@pytest.fixture
def solves(monkeypatch):
    """How many second stages each call has solved, in this process."""
    counts, solve = [], Oracle._solve

    def counting(oracle, point, deviations, *others, **named):
        counts.append(len(deviations))
        return solve(oracle, point, deviations, *others, **named)

    monkeypatch.setattr(Oracle, "_solve", counting)
    return counts


def taken(solves):
    total = len(solves), sum(solves)
    solves.clear()
    return np.array(total)


def in_another_process(work, number, seconds):
    """Its exit code, when it is sent this signal after so long."""
    release_threads()
    if not (process := os.fork()):
        try:
            work()
        except SystemExit as ending:
            os._exit(ending.code)
        finally:
            os._exit(0)
    time.sleep(seconds)
    os.kill(process, number)
    return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it kills copies of this process")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["compromise", "saa", "feasibility", "sd"])
def test_ten_kills_change_nothing(name, tmp_path, monkeypatch, solves):
    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 0.0)
    monkeypatch.setattr(checkpoint, "_SHARE", 0.5)
    problem, options = CASES[name]
    model, path, rng = problem(), tmp_path / "run", np.random.default_rng(0)
    unbroken = sd.solve(model, workers=1, **options)
    whole = taken(solves)
    for kill in range(10):
        in_another_process(
            lambda kill=kill: sd.solve(model, checkpoint=path, workers=1 + kill % 2, **options),
            signal.SIGKILL,
            rng.uniform(0.05, 0.25) * unbroken.seconds,
        )
    assert sd.solve(model, checkpoint=path, workers=1, **options) == unbroken
    taken(solves)
    assert sd.solve(model, checkpoint=path, workers=1, **options) == unbroken
    assert taken(solves)[0] < whole[0] / 4


@pytest.mark.parametrize(
    ("problem", "options", "status"),
    [
        (
            lambda: inventory(8, law=stats.uniform(0, 4)),
            {"gap": 0.02, "branching": 4},
            "sample_limit",
        ),
        (overstretched, {}, "infeasible"),
    ],
)
def test_sddp_resumes_alike_from_every_save(problem, options, status, tmp_path, monkeypatch):
    """One simulates its policy under the true distributions, and one explains a conflict."""
    model, path, saves = problem(), tmp_path / "run", []
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "is_due", True)
        patch.setattr(checkpoint, "write_bytes", lambda path, contents: saves.append(contents))
        unbroken = sd.solve(model, "sddp", checkpoint=path, workers=1, **options)
    assert (unbroken.status, len(saves) > 1) == (status, True)
    for contents in saves:
        path.write_bytes(contents)
        assert sd.solve(model, "sddp", checkpoint=path, workers=1, **options) == unbroken


@pytest.mark.parametrize("name", ["uncertified", "sd", "sd with random costs", "bounding"])
def test_an_interrupted_run_goes_on_from_where_it_was(name, tmp_path, monkeypatch, solves):
    (problem, options), path = CASES[name], tmp_path / "run"
    unbroken = sd.solve(problem(), workers=1, **options)
    calls, solve, sent = taken(solves)[0], Oracle._solve, []

    def interrupting(*given, **named):
        found = solve(*given, **named)
        if len(solves) >= calls // 2 and not sent:
            sent.append(True)
            os.kill(os.getpid(), signal.SIGINT)
        return found

    with monkeypatch.context() as patch:
        # Every step is kept, however slow the disk is, and only the interruption writes the file.
        patch.setattr(checkpoint.Checkpoint, "is_due", True)
        patch.setattr(checkpoint.Checkpoint, "save_if_due", lambda self: None)
        patch.setattr(Oracle, "_solve", interrupting)
        assert sd.solve(problem(), checkpoint=path, workers=1, **options).status == "interrupted"
    taken(solves)
    assert sd.solve(problem(), checkpoint=path, workers=1, **options) == unbroken
    assert taken(solves)[0] < 0.85 * calls


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sigterm_saves_and_exits(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 1e3)
    path, model = tmp_path / "run", transshipment.scenario_creator()
    sd.solve(model, gap=0.1)
    code = in_another_process(lambda: sd.solve(model, gap=1e-9, checkpoint=path), signal.SIGTERM, 2)
    assert (code, path.stat().st_size > 10_000) == (143, True)


@pytest.mark.parametrize(
    ("options", "loose", "tight"),
    [
        ({}, {"gap": 0.012}, {"gap": 0.008}),
        ({"method": "saa"}, {"regret": 0.004}, {"regret": 0.002}),
        ({"method": "sd", "evaluation_samples": 64}, {}, {"tolerance": "tight"}),
        (
            {"certify": False, "replications": 2, "evaluation_samples": 64},
            {"tolerance": "loose"},
            {"tolerance": "nominal"},
        ),
        ({"method": "bounding"}, {"gap": 3e-3}, {"gap": 1e-3}),
    ],
)
def test_tightening_takes_fewer_solves_than_starting_over(options, loose, tight, tmp_path, solves):
    is_bounding = options.get("method") == "bounding"
    model = (substitution if is_bounding else transshipment).scenario_creator()
    sd.solve(model, checkpoint=tmp_path / "run", workers=1, **options, **loose)
    taken(solves)
    tightened = sd.solve(model, checkpoint=tmp_path / "run", workers=1, **options, **tight)
    warm = taken(solves)
    fresh = sd.solve(model, workers=1, **options, **tight)
    assert warm[0] < taken(solves)[0]
    assert tightened.status == "converged"
    assert tightened.relative_gap <= tight.get("gap", 1)
    assert tightened.objective.value == pytest.approx(fresh.objective.value, rel=0.1)
    assert sd.solve(model, checkpoint=tmp_path / "run", **options, **tight) == tightened


def test_a_looser_gap_is_met_already(tmp_path):
    tight = sd.solve(newsvendor(), gap=1e-3, checkpoint=tmp_path / "run")
    assert sd.solve(newsvendor(), gap=1e-2, checkpoint=tmp_path / "run") == tight


def test_an_enumeration_is_tightened_from_its_cuts(tmp_path):
    model = newsvendor(sd.Discrete(np.arange(1, 202)))
    assert sd.solve(model, gap=0.1, checkpoint=tmp_path / "run").status == "converged"
    assert sd.solve(model, checkpoint=tmp_path / "run").decision["order"] == pytest.approx(81)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (newsvendor(stats.lognorm(0.3, scale=100.001)), {}, "another problem"),
        (newsvendor(money=2), {}, "another problem"),
        (newsvendor(), {"seed": 1}, "seed=0, and not 1"),
        (newsvendor(), {"method": "sd"}, "method='saa'"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left(model, options, message, tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path / "run")
    with pytest.raises(sd.Error, match=message):
        sd.solve(model, checkpoint=path, **{"method": "saa"} | options)
    assert path.read_bytes() == FORMAT_1.read_bytes()


@pytest.mark.parametrize("probes", [2**16, 16])
def test_one_changed_row_of_a_samplers_data_is_noticed(probes, tmp_path, monkeypatch):
    """With few probes the fingerprint misses it, and the saved outcomes must show it."""
    monkeypatch.setattr(fingerprint, "_SAMPLER_PROBES", probes)
    history, path = np.linspace(1, 100, 5000), tmp_path / "run"
    model = newsvendor(lambda rng, count: rng.choice(history, count))
    sd.solve(model, "saa", checkpoint=path)
    saved, history[1] = path.read_bytes(), 50_000
    with pytest.raises(sd.Error, match="other data"):
        sd.solve(model, "saa", checkpoint=path)
    assert path.read_bytes() == saved


def test_a_damaged_checkpoint_is_refused_and_left(tmp_path):
    whole, path = FORMAT_1.read_bytes(), tmp_path / "run"
    places = range(100, len(whole) - 300, len(whole) // 20)
    flipped = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in places]
    for damaged in (b"", b"notes", whole[: len(whole) // 2], *flipped):
        path.write_bytes(damaged)
        with pytest.raises(sd.Error, match="damaged"):
            sd.solve(newsvendor(), "saa", checkpoint=path)
        assert path.read_bytes() == damaged


@pytest.mark.parametrize("name", ["missing/run", "."])
def test_an_unwritable_path_is_caught_before_solving(name, tmp_path, solves):
    with pytest.raises(sd.Error, match="cannot be written"):
        sd.solve(newsvendor(), checkpoint=tmp_path / name)
    assert not solves


def test_a_full_disk_costs_neither_the_result_nor_the_checkpoint(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = shutil.copy(FORMAT_1, tmp_path / "run")
    monkeypatch.setattr(os, "fsync", full)
    solution = sd.solve(newsvendor(), "saa", checkpoint=path)
    assert encloses(solution, best_profit(0.3))
    assert "No space left" in solution.notes[-1]
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [FORMAT_1.read_bytes()]
