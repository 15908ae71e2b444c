"""Random small programs agree with their extensive form."""

import tempfile
from pathlib import Path

import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from random_programs import declared_model, extensive_form, mps_optimum, random_program, scenarios

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.smps.writer import targets

FEATURES = ["rhs", "technology", "first_rows", "first_cost", "constant", "bounds", "ranges"]
FEATURES += ["maximize", "slack", "cost", "recourse", "integer", "quadratic"]

programs = st.builds(
    random_program, st.integers(0, 2**32), st.sets(st.sampled_from(FEATURES), min_size=2)
)


ragged_programs = st.builds(
    random_program,
    st.integers(0, 2**32),
    st.sets(st.sampled_from([*FEATURES, "absent"]), min_size=4),
)


def close(value):
    return pytest.approx(value, rel=2e-6, abs=1e-5)


def check_exact(program, problem, method="compromise", box=1e-7, **options):
    status, optimum = extensive_form(program)
    solution = sd.solve(problem, method, **options)
    assert solution.status == status
    if status != "converged":
        assert (solution.lower, solution.upper, solution.decision) == (None, None, {})
        return
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    assert solution.lower.value == close(optimum)
    assert solution.upper.value == close(optimum)
    for known in solution.history:
        assert known.lower is None or max(known.lower.value, optimum) == close(optimum)
        assert known.upper is None or min(known.upper.value, optimum) == close(optimum)
    assert extensive_form(program, solution.decision, box)[1] == close(optimum)
    assert sd.evaluate(problem, solution).objective.value == close(optimum)


def check_converted(program, problem):
    status, optimum = extensive_form(program)
    with tempfile.TemporaryDirectory() as folder:
        first, second = targets(f"{folder}/first", False), targets(f"{folder}/second", False)
        convert(problem, first)
        convert(sd.read_smps(first[0]), second)
        convert(problem, [Path(folder, "whole.mps")])
        solutions = [sd.solve(sd.read_smps(paths[0])) for paths in (first, second)]
        assert [solution.status for solution in solutions] == [status, status]
        if status == "converged":
            assert [solution.objective.value for solution in solutions] == close([optimum] * 2)
        if status == "converged" and not program.hessian.any():
            assert mps_optimum(Path(folder, "whole.mps")) == close(optimum)


def check_sd(program):
    status, optimum = extensive_form(program)
    solution = sd.solve(declared_model(program), "sd", tolerance="loose")
    assert solution.status == status
    if status == "converged":
        assert solution.objective.value == close(extensive_form(program, solution.decision)[1])
        assert program.sign * (solution.objective.value - optimum) <= 0.5 + 0.05 * abs(optimum)


def check_sampled(program):
    """Fewer samples than scenarios rule out enumeration."""
    status, optimum = extensive_form(program)
    if status != "converged" or len(program.probabilities) < 3:
        return
    options = {"samples": 2, "replications": 12, "evaluation_samples": 512, "confidence": 0.999}
    solution = sd.solve(declared_model(program), abs_gap=0.01, **options)
    for side in (solution.lower, solution.upper):  # a sample without variation has no interval
        assert side.kind == "statistical" or (side.kind == "estimate" and side.half_width < 1e-12)
    assert solution.lower.value - solution.lower.half_width <= optimum + 1e-6
    assert solution.upper.value + solution.upper.half_width >= optimum - 1e-6


@examples(25)
@given(programs)
def test_declared_models_match_the_extensive_form(program):
    check_exact(program, declared_model(program))


@examples(25)
@given(ragged_programs)
def test_scenario_creators_match_the_extensive_form(program):
    check_exact(program, scenarios(program))


@examples(12)
@given(programs)
def test_sequential_bounding_matches_the_extensive_form(program):
    check_exact(program, declared_model(program), "bounding")


@examples(12)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(FEATURES)))
def test_the_highs_master_alone_matches_the_extensive_form(seed, features):
    program = random_program(seed, {"integer", "rhs", *features})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyomo_sd.engine.exact.branching.branch_and_cut._NODES", 0)
        check_exact(program, declared_model(program))


@examples(12)
@given(programs)
def test_sd_finds_a_good_decision_and_its_true_cost(program):
    check_sd(program)


@examples(10)
@given(programs)
def test_sampled_bounds_enclose_the_optimum(program):
    check_sampled(program)


@examples(12)
@given(ragged_programs)
def test_writing_and_reading_back_changes_nothing(program):
    check_converted(program, scenarios(program))
