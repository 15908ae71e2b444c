"""Each measure, and integer recourse, agree with extensive forms that are written apart."""

from dataclasses import replace

import numpy as np
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from random_programs import declared_model, extensive_form, random_program
from risk_forms import mean_risk_optimum

import pyomo_sd as sd

FEATURES = ["rhs", "technology", "first_cost", "constant", "maximize", "cost", "recourse"]
FEATURES += ["slack", "integer", "binary"]
RISKS = [sd.CVaR(0.7, 0.6), sd.SemiDeviation(0.8), sd.ExpectedExcess(1.3, 2), sd.CVaR(0.5, 1)]
CHANCE = sd.ExcessProbability(1.3, 5)
seeds, features = st.integers(0, 2**32), st.sets(st.sampled_from(FEATURES))


def close(value):
    return pytest.approx(value, rel=1e-5, abs=2e-5)


def check(seed, features, risk, method, **options):
    program = random_program(seed, {"rhs", *features})
    if isinstance(risk, sd.ExcessProbability):
        program = replace(program, lower=program.lower.clip(-9), upper=program.upper.clip(max=9))
    model, optimum = declared_model(program), mean_risk_optimum(program, risk)
    solution = sd.solve(model, method, risk=risk, gap=1e-7, abs_gap=1e-6, **options)
    if optimum is None:
        assert solution.status in ("infeasible", "unbounded") or (
            options.get("scheme") == "cuts" and solution.objective is None
        )
        return
    for known in (*solution.history, solution):
        assert known.lower is None or known.lower.value <= optimum + 2e-5
        assert known.upper is None or known.upper.value >= optimum - 2e-5
    if options.get("scheme") == "cuts" and "binary" not in features:
        return  # Lagrangian cuts leave a duality gap
    assert solution.status == "converged"
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    assert (solution.lower.value, solution.upper.value) == close((optimum, optimum))
    assert mean_risk_optimum(program, risk, solution.decision) == close(optimum)
    assert sd.evaluate(model, solution, risk=risk).objective.value == close(optimum)


def check_sd(seed, features, risk):
    program = random_program(seed, {"rhs", "slack", *features})
    if (optimum := mean_risk_optimum(program, risk)) is not None:
        solution = sd.solve(declared_model(program), "sd", risk=risk, tolerance="loose")
        assert solution.objective.value == close(
            mean_risk_optimum(program, risk, solution.decision)
        )
        assert program.sign * (solution.objective.value - optimum) <= 0.5 + 0.05 * abs(optimum)


@examples(18)
@given(seeds, features, st.sampled_from([*RISKS, CHANCE]), st.sampled_from(["compromise", "ef"]))
def test_a_continuous_recourse_matches(seed, features, risk, method):
    check(seed, features, risk, method)


@examples(15)
@given(seeds, features, st.sampled_from([*RISKS, CHANCE]), st.sampled_from(["saa", "ef"]))
def test_an_integer_recourse_matches(seed, features, risk, method):
    check(seed, {"integer_recourse", *features}, risk, method)


@examples(10)
@given(seeds, features, st.sampled_from([*RISKS, sd.CVaR(0.5, 0)]))
def test_the_cuts_alone_are_valid_and_close_on_binaries(seed, features, risk):
    check(seed, {"integer_recourse", *features}, risk, "saa", scheme="cuts")


@examples(8)
@given(seeds, features, st.sampled_from([0.5, 1.0]))
def test_the_moving_target_matches(seed, features, weight):
    features = {"integer_recourse", "binary", "slack", *features}
    check(seed, features, sd.SemiDeviation(weight), "saa", scheme="rm_asd")


@examples(10)
@given(seeds, features, st.sampled_from([RISKS[0], RISKS[2]]))
def test_sequential_bounding_matches(seed, features, risk):
    check(seed, features, risk, "bounding")


@examples(8)
@given(seeds, features, st.sampled_from(RISKS))
def test_sd_finds_a_good_decision(seed, features, risk):
    check_sd(seed, features, risk)


@examples(6)
@given(seeds, features, st.sampled_from([*RISKS, CHANCE]))
def test_a_weight_of_zero_is_neutral(seed, features, risk):
    program = random_program(seed, {"rhs", *features})
    (status, optimum), model = extensive_form(program), declared_model(program)
    solution = sd.solve(model, risk=replace(risk, weight=0))
    assert solution.status == status
    assert optimum is None or np.isclose(solution.objective.value, optimum, atol=1e-5)
