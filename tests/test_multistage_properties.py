"""Random three- and four-stage programs agree with their extensive forms."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from inventories import guessing
from random_trees import FEATURES, random_tree_program, tree_model, tree_optimum
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.methods.bounding.multistage.stagewise import passes
from pyomo_sd.smps.writer import targets

seeds, features = st.integers(0, 2**32), st.sets(st.sampled_from(FEATURES))
WAYS = [
    {},
    {"rule": "recursion"},
    {"rule": "recursion", "selection": "random"},
    {"rule": "recursion", "branching": 2},
    {"cells": 10_000},  # with the stagewise bounds, which a small tree would skip
]


def close(value):
    return pytest.approx(value, rel=3e-6, abs=1e-5)


def check_rounds(solution, lowest, highest):
    """The optimum is known to lie between the two."""
    slack = 1e-6 * (1 + abs(lowest))
    for one in solution.history:
        assert one.lower is None or one.lower.value <= highest + slack
        assert one.upper is None or one.upper.value >= lowest - slack


def check_finite(program, method, **options):
    optimum, solution = tree_optimum(program), sd.solve(tree_model(program), method, **options)
    if optimum is None:
        assert (solution.status, solution.decision) == ("infeasible", {})
        return
    assert solution.status == "converged"
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    assert (solution.lower.value, solution.upper.value) == close((optimum, optimum))
    assert tree_optimum(program, solution.decision) == close(optimum)
    check_rounds(solution, optimum, optimum)


def check_continuous(seed, features, rule):
    """Of a convex program, the means of a fine grid and its corners enclose the optimum."""
    program = random_tree_program(seed, features - {"cost", "recourse", "hard"}, stages=3)
    if "history" in features:
        program = random_tree_program(seed, features & {"history", "lags", "maximize"}, stages=3)
    count = {2: 16, 3: 6, 4: 3}[len(program.outcomes)]
    ends = np.linspace(-1, 2, count + 1)
    means = (ends[1:] + ends[:-1]) / 2, np.full(count, 1 / count)
    corners = ends, np.convolve(means[1], [0.5, 0.5])
    sides = sorted(
        tree_optimum(replace(program, outcomes=dict.fromkeys(program.outcomes, own)))
        for own in (means, corners)
    )
    model = tree_model(program, dict.fromkeys(program.outcomes, stats.uniform(-1, 3)))
    options = {"cells": 200} if rule == "recursion" else {"abs_gap": 0.05}
    solution = sd.solve(model, "bounding", rule=rule, **options)
    check_rounds(solution, *sides)
    assert solution.gap <= (0.05 if rule == "best" else np.inf)


@examples(15)
@given(seeds, features)
def test_the_whole_tree_matches(seed, features):
    check_finite(random_tree_program(seed, features), "ef")


@examples(14)
@given(seeds, features, st.sampled_from(WAYS))
def test_bounds_hold_at_every_round_and_close_on_finite_supports(seed, features, options):
    check_finite(random_tree_program(seed, features), "bounding", **options)


@examples(6)
@given(seeds, features, st.sampled_from(["best", "recursion"]))
def test_bounds_hold_at_every_round_on_continuous_supports(seed, features, rule):
    check_continuous(seed, features, rule)


@pytest.mark.parametrize("features", [set(), {"integer"}])
def test_a_coordinate_is_split_though_its_mean_shows_no_kink(features):
    check_continuous(362920423, features, "best")


def test_the_grids_grow_on_while_the_states_are_few(monkeypatch):
    """The paths are at their most from the first round, whose grids leave a wide gap."""
    monkeypatch.setattr(passes, "_MOST_PATHS", 2)
    found = sd.solve(guessing(stats.uniform(0, 1), periods=2), "bounding", abs_gap=2e-3)
    assert found.status == "converged"
    assert found.lower.value <= 0.5 <= found.upper.value


@examples(15)
@given(seeds, features)
def test_smps_keeps_what_is_known_when(tmp_path_factory, seed, features):
    """Numbers of a later stage are sums over the history, as in an autoregression."""
    program, stem = random_tree_program(seed, features), tmp_path_factory.mktemp("smps") / "tree"
    model, last = tree_model(program), program.stages
    history = sum(model.p[p] for p in program.outcomes if p[1] == 0)
    model.extra = pyo.Var(bounds=(0, None))
    sd.stages(model, *[[]] * (program.stages - 1), model.extra)
    model.late = pyo.Constraint(expr=model.extra + model.v[last - 1, 0] >= 2 + history)
    model.objective.expr += program.sign * 9 * model.extra
    convert(model, targets(str(stem), overwrite=False))
    before, after = sd.solve(model, "ef"), sd.solve(sd.read_smps(stem), "ef")
    assert after.status == before.status
    assert not before.upper or after.upper.value == close(before.upper.value)
