"""Each path that solves integer recourse, forced in turn, against extensive forms by HiGHS."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from random_programs import Program, declared_model, random_program
from risk_forms import mean_risk_optimum
from scipy import linalg

import pyomo_sd as sd
from pyomo_sd.engine.exact.integer_recourse import binary_tree, boxes, search
from pyomo_sd.engine.recourse.highs_recourse import HighsRecourse
from pyomo_sd.runtime.budget import Budget, Stopped

# Without `slack` the recourse is not complete. The integer variables run from -3 to 6.
FEATURES = ["technology", "maximize", "cost", "recourse", "slack"]
NEUTRAL = sd.CVaR(0.5, 0)
RISKS = [NEUTRAL, sd.CVaR(0.7, 0.6), sd.SemiDeviation(0.8), sd.ExpectedExcess(1.3, 2)]
seeds, features = st.integers(0, 2**32), st.sets(st.sampled_from(FEATURES))
risks = st.sampled_from([*RISKS, sd.ExcessProbability(1.3, 5)])


def feasible_program(seed, features, change=lambda program: program):
    """The first from this seed on that has an optimum."""
    while True:
        program = change(random_program(seed, {"rhs", "integer_recourse", *features}))
        program = replace(program, upper=program.upper.clip(max=20))
        if mean_risk_optimum(program, NEUTRAL) is not None:
            return program
        seed += 1


def check(program, risk, must_close=True, **options):
    optimum = mean_risk_optimum(program, risk)
    found = sd.solve(declared_model(program), "saa", risk=risk, gap=1e-7, abs_gap=1e-6, **options)
    for known in (*found.history, found):
        assert known.lower is None or known.lower.value <= optimum + 2e-5
        assert known.upper is None or known.upper.value >= optimum - 2e-5
    assert not must_close or found.status == "converged"
    if found.objective is not None:
        own = mean_risk_optimum(program, risk, found.decision)
        assert found.objective.value == pytest.approx(own, abs=2e-5)
    return found


def without_extensive_form():
    return mock.patch.object(search, "most_outcomes", return_value=0)


def monotone(program):
    """Rows have only ceilings, and each first-stage variable has one sign in all of them."""
    matrix, early = program.matrix.copy(), program.early
    matrix[:, :, :early] = np.abs(matrix[:, :, :early]) * [-1, 1, -1][:early]
    ceilings = np.where(np.isinf(program.row_upper), program.row_lower, program.row_upper)
    floors = np.full_like(ceilings, -np.inf)
    return replace(program, matrix=matrix, row_lower=floors, row_upper=ceilings)


def packing(seed, kind):
    """One outcome of two independent blocks: general integers in knapsacks, or an assignment."""
    rng = np.random.default_rng(seed)
    numbers = rng.integers if "whole" in kind else rng.uniform
    blocks = [(assignment if "assignment" in kind else knapsacks)(numbers) for _ in range(2)]
    cost, upper, integer, floors, ceilings = (
        np.concatenate([block[k] for block in blocks]) for k in range(1, 6)
    )
    matrix = np.pad(linalg.block_diag(*(block[0] for block in blocks)), ((0, 0), (1, 0)))
    cost, upper, integer = np.append(1.0, cost), np.append(1.0, upper), np.append(True, integer)
    layers = (cost, np.zeros(1), matrix, floors, ceilings, 0.0 * cost, upper)
    return Program(1, 1, np.ones(1), integer, *(1.0 * a[None] for a in layers), np.zeros((1, 1)))


def knapsacks(numbers):
    weights, ones = numbers(2, 30, (2, 7)), np.ones(7)
    cost = -weights.sum(axis=0) - numbers(0, 5, 7)
    return weights, cost, 4 * ones, ones > 0, np.full(2, -np.inf), numbers(80, 150, 2)


def assignment(numbers):
    """Eight jobs go to three machines, whose overtime is continuous."""
    hours = numbers(3, 25, (3, 8))
    once = np.hstack([np.tile(np.eye(8), 3), np.zeros((8, 3))])
    matrix = np.vstack([once, np.hstack([linalg.block_diag(*hours), -np.eye(3)])])
    is_job = np.arange(27) < 24
    rows = np.append(np.ones(8), [-np.inf] * 3), np.append(np.ones(8), numbers(25, 45, 3))
    return matrix, np.append(-hours, [7] * 3), np.where(is_job, 1, np.inf), is_job, *rows


@examples(6)
@given(seeds, st.sets(st.sampled_from(["whole", "assignment"])))
def test_the_kernel_finds_the_integer_optimum_alone(seed, kind):
    program = packing(seed, kind)
    with mock.patch.object(HighsRecourse, "fill_in", side_effect=AssertionError):
        found = sd.evaluate(declared_model(program), {"v": {0: 0}})
    assert found.objective.value == pytest.approx(mean_risk_optimum(program, NEUTRAL), abs=1e-5)


@examples(8)
@given(seeds, features, risks, st.sampled_from(["lagrangian", "fenchel"]), st.booleans())
def test_the_binary_tree_closes_with_either_cut(seed, features, risk, scheme, stalls):
    """With `stalls`, branching takes over from the cuts at every decision."""
    often = {"_FIRST_DIVE": 1, "_STALLS": 1 if stalls else 64}
    with mock.patch.multiple(binary_tree, **often):
        check(feasible_program(seed, {"binary", *features}), risk, scheme=scheme)


@examples(8)
@given(seeds, features, risks, st.booleans())
def test_boxes_alone_enclose_the_optimum_and_close_on_integers(seed, features, risk, is_whole):
    def change(program):
        integer = program.integer | (np.arange(len(program.integer)) < program.early) * is_whole
        return replace(monotone(program), integer=integer)

    with (
        without_extensive_form(),
        mock.patch.object(search.IntegerRecourseSearch, "_alternate"),
        mock.patch.multiple(boxes, _BOXES_PER_OUTCOME=1000 if is_whole else 16, _PROGRESS=2),
    ):
        check(feasible_program(seed, features, change), risk, must_close=is_whole)


@examples(8)
@given(seeds, features, risks, st.sampled_from(["auto", "lagrangian", "fenchel"]))
def test_cuts_at_general_decisions_enclose_the_optimum(seed, features, risk, scheme):
    with without_extensive_form():
        check(feasible_program(seed, {"integer", *features}), risk, False, scheme=scheme)


@examples(8)
@given(seeds, features, risks, st.sampled_from(["binary", "integer"]), st.integers(1, 40))
def test_a_turn_may_end_at_any_step(seed, features, risk, kind, steps):
    """Each turn of the decomposition is stopped at one of its looks at the clock."""
    looks, check_budget = iter(range(1, 10**9)), Budget.check

    def impatient(budget):
        if budget.allowed < 500 and next(looks) % steps == 0:
            budget.stop("time_limit")
        check_budget(budget)

    with mock.patch.object(Budget, "check", impatient):
        check(feasible_program(seed, {kind, *features}, monotone), risk, time_limit=1000)


@pytest.mark.parametrize("risk", [NEUTRAL, sd.CVaR(0.7, 0.6), sd.ExcessProbability(1.3, 5)])
@pytest.mark.parametrize("is_called_off", [False, True])
def test_highs_goes_on_from_the_incumbent_or_gives_the_search_back(risk, is_called_off):
    program = feasible_program(5, {"binary", "slack", "technology"})
    stops = [Stopped("time_limit")] * 2
    run, real = binary_tree.BinaryTree.run, search.search_from_incumbent

    def stopped_twice(tree):
        if stops:
            raise stops.pop()
        run(tree)

    with (
        mock.patch.object(binary_tree.BinaryTree, "run", stopped_twice),
        mock.patch.object(
            search, "search_from_incumbent", lambda *a: not is_called_off and real(*a)
        ),
    ):
        found = check(program, risk, time_limit=1000)
    assert found.details.algorithm == ("branch and cut" if is_called_off else "extensive form")


def one_knapsack():
    """Of two items that weigh 2 and earn 3, one fits. A third unit of room costs 1, in vain."""
    layers = [1, -3, -3], [0], [[-1, 2, 2]], [-np.inf], [2.5], [0, 0, 0], [1, 1, 1]
    arrays = (np.array([own], float) for own in layers)
    return Program(1, 1, np.ones(1), np.arange(3) > 0, *arrays, np.zeros((1, 1)))


@pytest.mark.parametrize("scheme", ["lagrangian", "fenchel"])
def test_either_cut_closes_the_gap_that_the_relaxation_leaves(scheme):
    """The relaxation's optimum is -4.25."""
    assert check(one_knapsack(), NEUTRAL, scheme=scheme).lower.value == pytest.approx(-3)
