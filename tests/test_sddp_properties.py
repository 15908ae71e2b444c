"""SDDP on random small programs, against an extensive form that the tests build themselves."""

from dataclasses import replace

import numpy as np
import pytest
from depth import examples
from hypothesis import given, reject
from hypothesis import strategies as st
from random_graphs import (
    MORE_FEATURES,
    graph_model,
    nested_optimum,
    policy_cost,
    random_graph_program,
)

import pyomo_sd as sd
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.sddp.bounds import assessment
from pyomo_sd.methods.sddp.policy import subproblems
from pyomo_sd.methods.sddp.training import iterations

SEEDS = st.integers(0, 10**6)
CONVEX = [one for one in MORE_FEATURES if one not in ("binary", "general")]


def solved(program, **options):
    model = graph_model(program)
    try:
        return sd.solve(model, "sddp", risk=program.risk, load_solutions=False, **options)
    except UnsupportedError:  # a pure CVaR leaves an unbounded outcome undecided
        assert nested_optimum(replace(program, risk=None)) == "unbounded"
        reject()


def close(value):
    return pytest.approx(value, rel=3e-6, abs=3e-6)


def assert_encloses(solution, optimum):
    room = 1e-6 * (1 + abs(optimum))
    for bound, side in ((solution.lower, 1), (solution.upper, -1)):
        assert (
            bound is None or bound.kind != "deterministic" or side * (bound.value - optimum) <= room
        )


def assert_solves(program, follows=False):
    optimum, solution = nested_optimum(program), solved(program)
    if isinstance(optimum, str):
        assert solution.status == optimum
        return
    assert solution.status == "converged"
    assert (solution.lower.kind, solution.upper.kind) == ("deterministic",) * 2
    assert (solution.lower.value, solution.upper.value) == (close(optimum),) * 2
    if follows:
        assert policy_cost(program, solution.policy) == close(solution.objective.value)


@examples(20)
@given(SEEDS, st.sets(st.sampled_from(CONVEX)))
def test_the_bounds_close_on_the_optimum_and_the_policy_attains_it(seed, features):
    assert_solves(random_graph_program(seed, features), follows=True)


@examples(6)
@given(SEEDS, st.sets(st.sampled_from(CONVEX)))
def test_the_bounds_close_where_the_state_is_binary(seed, features):
    assert_solves(random_graph_program(seed, features | {"binary"}, stages=3), follows=True)


@examples(6)
@given(SEEDS, st.sets(st.sampled_from(CONVEX)))
def test_a_gap_that_integers_keep_open_is_valid_and_named(seed, features):
    program = random_graph_program(seed, features | {"general"}, stages=3)
    optimum, solution = nested_optimum(program), solved(program)
    if solution.status != "converged" and solution.status != optimum:
        assert any("cannot close" in note for note in solution.notes)
    if not isinstance(optimum, str):
        assert_encloses(solution, optimum)


@examples(4)
@given(SEEDS, st.sets(st.sampled_from(CONVEX)))
def test_highs_gives_the_same_as_the_kernel(seed, features):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subproblems, "MOST_KERNEL_ROWS", 0)
        assert_solves(random_graph_program(seed, features, stages=3))


def as_if_large(patch):
    """No tree is then small enough to be walked."""
    patch.setattr(iterations, "SMALL_TREE", 0)
    patch.setattr(assessment, "exact_cost", lambda *_: None)


@examples(10)
@given(SEEDS, st.sets(st.sampled_from(CONVEX)))
def test_sampled_passes_and_the_inner_approximation_enclose_the_optimum(seed, features):
    program = random_graph_program(seed, features - {"lags"})
    with pytest.MonkeyPatch.context() as patch:
        as_if_large(patch)
        optimum, solution = nested_optimum(program), solved(program, abs_gap=1e-3, iterations=30)
    if isinstance(optimum, str):
        assert solution.status == optimum
        return
    assert_encloses(solution, optimum)
    assert solution.training.outer.value == pytest.approx(optimum, abs=0.1)
    if inner := solution.training.inner:
        assert program.tree.sign * (inner.value - optimum) >= -1e-6 * (1 + abs(optimum))
    if program.risk:
        assert solution.training.policy is None


@examples(10)
@given(SEEDS, st.sets(st.sampled_from([one for one in CONVEX if one not in ("risk", "open")])))
def test_the_extensive_form_takes_markov_chains_too(seed, features):
    program = random_graph_program(seed, features | {"markov"})
    optimum = nested_optimum(program)
    solution = sd.solve(graph_model(program), "ef", load_solutions=False)
    if isinstance(optimum, str):
        assert solution.status == optimum
    else:
        assert np.array([solution.lower.value, solution.upper.value]) == close(optimum)
