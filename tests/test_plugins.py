"""The solvers behave as Pyomo's own do."""

import math

import pyomo.environ as pyo
import pytest
from mpisppy.tests.examples import farmer
from newsvendors import newsvendor, undeclared

import pyomo_sd as sd


@pytest.mark.parametrize("name", ["sd_compromise", "sd"])
def test_farmer_after_highs_was_used_by_pyomo(name):
    highs = pyo.SolverFactory("appsi_highs")
    pyo.assert_optimal_termination(highs.solve(undeclared(), options={"threads": 2}))
    problem = sd.Scenarios(farmer.scenario_creator, ["scen0", "scen1", "scen2"], kwargs={})
    results = pyo.SolverFactory(name).solve(problem)
    pyo.assert_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(-108390, rel=1e-6)
    acres = [results.sd.decision[f"DevotedAcreage[{c}0]"] for c in ("WHEAT", "CORN", "SUGAR_BEETS")]
    assert acres == pytest.approx([170, 80, 250], abs=1e-3)


def test_options_come_from_three_places():
    with pyo.SolverFactory("sd_compromise", options={"gap": 0.05}) as solver:
        assert solver.available()
        solver.options["seed"] = 5
        assert solver.solve(newsvendor()).sd.seed == 5
        assert solver.solve(newsvendor(), options={"seed": 6}).sd.seed == 6
        assert solver.solve(newsvendor(), options={"seed": 6}, seed=7).sd.seed == 7
        assert dict(solver.options) == {"gap": 0.05, "seed": 5}


def test_the_results_hold_the_far_ends_and_no_estimate():
    results = pyo.SolverFactory("sd").solve(newsvendor())
    assert results.problem.lower_bound == results.sd.lower.value - results.sd.lower.half_width
    assert results.problem.upper_bound == math.inf
    assert "optimal" in str(results)


def test_values_can_be_loaded_later():
    model = newsvendor(sd.Discrete([50, 150]))
    results = pyo.SolverFactory("sd_compromise").solve(model, load_solutions=False)
    assert model.order.value is None
    model.solutions.load_from(results)
    assert model.order.value == 50


def test_only_convergence_is_optimal():
    results = pyo.SolverFactory("sd_compromise").solve(newsvendor(), gap=1e-9, timelimit=0)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert not pyo.check_optimal_termination(results)


def test_it_is_silent_unless_asked(capfd):
    solver = pyo.SolverFactory("sd_compromise")
    solver.solve(newsvendor(), gap=0.01)
    assert capfd.readouterr() == ("", "")
    solver.solve(newsvendor(), gap=0.01, tee=True)
    assert "converged" in capfd.readouterr().out
