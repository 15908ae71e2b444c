"""The rolling horizon."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from inventories import air_conditioners, guessing, random_walk
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.analysis import simulation
from pyomo_sd.cli.main import main

SAMPLE = Path(__file__).parent / "data" / "simulation-format-1.json"
TREES = {name: {"tree": name, "branching": [3, 2]} for name in ("monte_carlo", "moments", "evpi")}


def last_sum(stage, known):
    return {f"guess[{stage}]": sum(v for k, v in known.items() if "draw" in k)} if stage < 4 else {}


def test_no_policy_sees_an_outcome_before_its_period(monkeypatch):
    """Changing the outcomes from some stage on changes no earlier decision, and does the next."""
    model, drawn = random_walk(stats.norm()), simulation.outcome_path
    policies = TREES | {"mean": "mean", "bounding": {"tree": "bounding", "cells": 8}}
    policies |= {"rule": last_sum, "rival": {"model": random_walk(stats.norm(1)), "branching": 2}}

    def guesses(changed):
        def path(context, rng):
            later = np.append(context.periods.process.parameter_stages >= changed, False)
            return [known + 5 * later for known in drawn(context, rng)]

        monkeypatch.setattr(simulation, "outcome_path", path)
        found = sd.simulate(model, policies, track=list(model.guess.values()), replications=2)
        return np.array([[one.value for one in row.tracked.values()] for row in found.rows])

    usual = guesses(math.inf)
    for changed in (2, 3):
        moved = guesses(changed)
        assert (moved[:, : changed - 1] == usual[:, : changed - 1]).all()
        assert moved[:, changed - 1] == pytest.approx(usual[:, changed - 1] + 5)


def test_a_rule_is_shown_only_the_past():
    seen = {}
    rule = lambda stage, known: seen.update({stage: set(known)}) or {}  # noqa: E731
    sd.simulate(guessing(stats.norm()), {"spy": rule}, replications=2, workers=1)
    assert seen[1] == set()
    assert seen[3] == {"draw[2]", "draw[3]", "guess[1]", "guess[2]", "miss[2]"}


def test_policies_match_their_closed_forms():
    """The median of an exponential misses by log 2, and its mean by 2 / e."""
    model = guessing(stats.expon(), 2)

    def median(stage, known):
        return {"guess": {stage: math.log(2)}} if stage < 3 else {}

    track = {"close": pyo.Expr_if(model.miss[2] <= 1, 1, 0), "draw": "draw[3]"}
    found = sd.simulate(model, {"mean": "mean", "median": median}, track=track, replications=500)
    (test,) = found.tests
    for bound, truth in (
        (found["mean"].objective, 4 / math.e),
        (found["median"].objective, 2 * math.log(2)),
        (found["mean"].tracked["close"], 1 - math.exp(-2)),
        (found["median"].tracked["draw"], 1),
        (test.difference, 4 / math.e - 2 * math.log(2)),
    ):
        assert abs(bound.value - truth) <= bound.half_width
    assert (test.policy, test.baseline) == ("mean", "median")
    paired = stats.ttest_rel(found["mean"].objectives, found["median"].objectives)
    assert test.p_value == pytest.approx(paired.pvalue)
    assert test.difference.half_width < found["mean"].objective.half_width / 2


def test_planning_on_a_given_tree_attains_its_optimum():
    problem = sd.Scenarios(*air_conditioners())
    found = sd.simulate(problem, ["ef", "mean"], replications=60)
    paths = np.unique(np.round(found["ef"].objectives, 6))
    assert len(paths) == 6
    assert paths.mean() == pytest.approx(sd.solve(problem, "ef").upper.value)


def test_workers_change_nothing():
    runs = [
        sd.simulate(random_walk(stats.norm()), TREES, replications=4, workers=n) for n in (1, 2)
    ]
    assert runs[0] == runs[1]


def test_a_period_with_no_feasible_action_is_named():
    model = guessing(stats.norm())
    model.exact = pyo.Constraint(expr=model.miss[3] <= 0.01)
    with pytest.raises(sd.Error, match=r"'mean' fails in stage 3 .*no feasible action.*exact"):
        sd.simulate(model, "mean")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"policies": "means"}, "Did you mean 'mean'"),
        ({"policies": {"a": {"branches": 2}}}, "Did you mean 'branching'"),
        ({"policies": lambda stage, known: {"guess[2]": 0}}, "stage 1 .* variable of stage 2"),
        ({"policies": lambda stage, known: None}, "Return a dict"),
        ({"policies": lambda stage, known: {"guess[1]": known["draw[2]"]}}, "stage 1.* KeyError"),
        ({"policies": {"a": {"model": guessing(stats.norm(), 2)}}}, "4 stages"),
        ({"track": "mis[2]"}, r"Did you mean 'miss\[2\]'"),
    ],
)
def test_bad_policies_are_named(given, message):
    with pytest.raises(sd.Error, match=message):
        sd.simulate(guessing(stats.norm()), replications=2, **given)


def test_it_is_saved_and_reported(tmp_path):
    found = sd.simulate(guessing(stats.norm()), {"<b>": "mean", "=1": "moments"}, replications=3)
    found.save(tmp_path / "run.json")
    assert sd.load(tmp_path / "run.json") == found
    assert main(["report", str(tmp_path / "run.json")]) == 0
    page = (tmp_path / "run.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_the_first_format_opens():
    found = sd.load(SAMPLE)
    assert (found.replications, len(found["mean"].objectives), len(found.tests)) == (4, 4, 1)
    assert found["mean"].tracked["fill_rate"].kind == "statistical"
