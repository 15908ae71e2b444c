"""The method `auto` takes any problem, and says what it chose."""

import dataclasses

import pyomo.environ as pyo
import pytest
from inventories import air_conditioners, guessing
from newsvendor import scenario_creator as newsvendor
from scipy import stats
from semiconductor import scenario_creator as semiconductor

import pyomo_sd as sd
from pyomo_sd.api.choice import Choice
from pyomo_sd.api.registry import METHODS
from pyomo_sd.modeling.problem import with_program
from pyomo_sd.runtime.run import Run

COIN = sd.Discrete([0, 1])


def test_two_stages_get_the_compromise_with_all_its_options():
    options = {"replications": 3, "samples": 64, "certify": False, "tolerance": "loose", "seed": 2}
    chosen = sd.solve(newsvendor(), **options)
    assert chosen == sd.solve(newsvendor(), "compromise", **options)
    assert "compromise, because the problem has two stages" in repr(chosen)


def test_a_small_tree_is_solved_whole():
    found = pyo.SolverFactory("sd_auto").solve(guessing(COIN)).sd
    assert (found.method, found.upper.kind) == ("ef", "deterministic")
    assert found.upper.value == pytest.approx(1.5)  # each of three guesses misses by a half
    assert "4 stages" in found.details.choice


def test_a_creators_tree_is_solved_whole():
    problem = sd.Scenarios(*air_conditioners())
    assert sd.solve(problem) == sd.solve(problem, "ef")


def test_continuous_outcomes_get_bounds_and_not_the_estimate_of_a_sampled_tree():
    found = sd.solve(guessing(stats.uniform(0, 1), periods=2), gap=0.05)
    assert (found.method, found.lower.kind) == ("bounding", "deterministic")
    assert found.lower.value <= 0.5 <= found.upper.value


@pytest.mark.parametrize(
    ("model", "options", "method"),
    [
        (semiconductor, {}, "bounding"),
        (lambda: semiconductor(periods=10), {}, "bounding"),
        (lambda: semiconductor(periods=12), {}, "sddp"),
        (semiconductor, {"iterations": 5}, "sddp"),
        (lambda: guessing(COIN, periods=30), {}, "sddp"),
    ],
)
def test_certain_bounds_are_preferred_while_they_are_within_reach(model, options, method):
    assert with_program(model(), Run(), Choice("auto", options).settle).name == method


def test_what_bounding_cannot_take_goes_to_a_sampled_tree():
    model = guessing(stats.uniform(0, 4), periods=2)
    model.guess[2].domain = pyo.Integers
    found = sd.solve(model, branching=4)
    assert (found.method, found.lower.kind, found.upper) == ("ef", "estimate", None)


def test_an_option_settles_the_choice_between_methods_that_can_take_the_problem(tmp_path):
    found = sd.solve(guessing(COIN), checkpoint=tmp_path / "run")
    assert found.method == "bounding"
    assert found.upper.value == pytest.approx(1.5)
    found.save(tmp_path / "found.json")
    assert sd.load(tmp_path / "found.json").details.choice == found.details.choice


def test_an_option_of_no_suitable_method_is_refused():
    with pytest.raises(sd.Error, match="sd_ef has no option replications"):
        sd.solve(guessing(COIN), replications=4)
    with pytest.raises(sd.Error, match="sd_compromise has no option rule"):
        sd.solve(newsvendor(), rule="best")
    with pytest.raises(sd.Error, match="Did you mean 'gap'"):
        sd.solve(newsvendor(), gapp=0.1)


def test_a_method_needs_no_two_stage_search(monkeypatch):
    on_trees = dataclasses.replace(METHODS["ef"], name="trees", solver="sd_trees", search=None)
    monkeypatch.setitem(METHODS, "trees", on_trees)
    for periods, optimum in ((1, 0.5), (3, 1.5)):  # each guess misses by a half
        found = sd.solve(guessing(COIN, periods=periods), "trees")
        assert (found.method, found.upper.value) == ("trees", pytest.approx(optimum))
