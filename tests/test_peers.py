"""The methods that mpi-sppy runs."""

import pyomo.environ as pyo
import pytest
import transshipment
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from mpisppy.tests.examples import farmer
from newsvendors import best_profit, expected_profit, newsvendor
from random_programs import extensive_form, random_program, scenarios
from test_properties import FEATURES, check_exact, close

import pyomo_sd as sd

LINEAR = sorted({*FEATURES, "absent"} - {"quadratic"})
linear_programs = st.builds(
    random_program, st.integers(0, 2**32), st.sets(st.sampled_from(LINEAR), min_size=3)
)


def farm(**kwargs):
    return sd.Scenarios(farmer.scenario_creator, ["scen0", "scen1", "scen2"], kwargs)


@pytest.mark.parametrize("solver", ["sd_ef", "sd_ph", "sd_lshaped", "sd_compromise", "sd_saa"])
def test_the_farmer_gets_the_published_value_in_silence(solver, capfd):
    results = pyo.SolverFactory(solver).solve(farm())
    pyo.assert_optimal_termination(results)
    lower, upper = results.sd.lower, results.sd.upper
    assert lower.kind == upper.kind == "deterministic"
    assert -108390.2 < lower.value <= -108390 + 1e-6
    assert round(upper.value) == -108390
    assert capfd.readouterr() == ("", "")


@examples(20)
@given(linear_programs)
def test_the_extensive_form_agrees_with_another(program):
    check_exact(program, scenarios(program), "ef")


@pytest.mark.parametrize("method", ["ef", "compromise", "ph"])
def test_a_whole_number_may_have_a_fractional_bound(method):
    """Trying every pair of whole numbers gives 14.5. HiGHS without presolve stops at 13.1."""
    features = "absent bounds constant cost first_rows integer maximize ranges recourse rhs slack"
    program = random_program(0, set(features.split()))
    assert extensive_form(program)[1] == close(14.5)
    solution = sd.solve(scenarios(program), method, **({"iterations": 6} if method == "ph" else {}))
    assert solution.lower.value - 1e-6 <= 14.5 <= solution.upper.value + 1e-6


@pytest.mark.parametrize("method", ["ph", "lshaped"])
@examples(10)
@given(program=linear_programs)
def test_bounds_hold_at_any_iteration(method, program):
    status, optimum = extensive_form(program)
    try:
        solution = sd.solve(scenarios(program), method, iterations=6)
    except sd.Error as error:
        assert "sd_compromise" in str(error)  # noqa: PT017
        return
    if status != "converged":
        assert solution.status == status
        return
    assert solution.objective.value == close(extensive_form(program, solution.decision)[1])
    assert solution.lower is None or solution.lower.value <= optimum + 1e-5
    assert solution.upper is None or solution.upper.value >= optimum - 1e-5


@pytest.mark.parametrize("method", ["ef", "ph", "lshaped"])
def test_an_unbounded_problem_with_feasible_decisions_is_called_unbounded(method):
    program = random_program(43586, {"bounds", "constant", "absent"})
    assert extensive_form(program)[0] == "unbounded"
    assert sd.solve(scenarios(program), method).status == "unbounded"


@pytest.mark.parametrize("method", ["ef", "ph", "lshaped"])
def test_a_samples_optimum_is_only_an_estimate(method):
    model = newsvendor()
    solution = sd.solve(model, method, samples=4, gap=0.01)
    assert (solution.lower.kind, solution.upper.kind) == ("statistical", "estimate")
    truth = expected_profit(model.order.value, 0.3)
    assert solution.lower.value == pytest.approx(truth, abs=2 * solution.lower.half_width)
    assert truth == pytest.approx(best_profit(0.3), rel=0.1)


def test_hedging_has_an_outer_bound_though_the_first_stage_has_no_end():
    solution = sd.solve(transshipment.scenario_creator(), "ph", samples=3, iterations=20)
    assert solution.history[-1].lower.value > 0.6 * solution.history[-1].upper.value


def test_a_quadratic_first_stage():
    """The marginal profit is 2 - order / 20 up to the least demand."""
    model = newsvendor(sd.Discrete([50, 150]))
    model.profit.set_value(model.profit.expr - model.order**2 / 40 + 7)
    found = sd.solve(model, "ef")
    assert found.lower.value <= 47 <= found.upper.value <= found.lower.value + 1e-4
    with pytest.raises(sd.Error, match="HiGHS cannot handle a quadratic"):
        sd.solve(model, "ph")


def test_the_extensive_form_keeps_the_recourse_whole():
    model = newsvendor(sd.Discrete([1.5, 2.5]))
    model.sold.domain = pyo.NonNegativeIntegers
    solution = sd.solve(model, "ef", solver="highs")
    assert (solution.lower.value, solution.upper.value) == (close(2), close(2))
    sampled = sd.solve(model, "ef", samples=1)
    assert sampled.upper.kind == "estimate"
    sales = [min(sampled.decision["order"], demand) // 1 for demand in (1.5, 2.5)]
    assert sampled.lower.value == close(2.5 * sum(sales) - 3 * sampled.decision["order"])


@pytest.mark.parametrize("solver", ["no_such_solver", "sd_ef"])
def test_a_missing_solver_is_named(solver):
    with pytest.raises(sd.Error, match=f"no solver '{solver}'"):
        sd.solve(farm(), "ef", solver=solver)


def test_too_large_an_extensive_form_is_refused():
    with pytest.raises(sd.Error, match="can hold"):
        sd.solve(transshipment.scenario_creator(), "ef", samples=10**6)


def test_a_time_limit_leaves_hedging_with_valid_bounds():
    sd.solve(farm(), "ef")  # so that nothing is left to load
    solution = sd.solve(farm(), "ph", rho=1e-7, iterations=10**6, time_limit=1)
    assert solution.status == "time_limit"
    assert solution.lower.value <= -108390 <= solution.upper.value
