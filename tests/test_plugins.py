"""The solvers behave as Pyomo's own do."""

import io
import math

import pyomo.environ as pyo
import pytest
from mpisppy.tests.examples import farmer
from newsvendors import newsvendor, undeclared
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.opt import OptSolver

import pyomo_sd as sd
from pyomo_sd.api.registry import METHODS
from pyomo_sd.engine.solvers.highs import release_threads


@pytest.mark.parametrize("name", ["sd_compromise", "sd"])
def test_farmer_after_highs_was_used_by_pyomo(name):
    release_threads()  # or HiGHS keeps the number of threads that an earlier test started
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


def three_days():
    return newsvendor(sd.Discrete([50, 100, 150]))


def test_the_keywords_of_other_solvers_are_accepted(tmp_path, capfd):
    solver = pyo.SolverFactory("sd_auto", solver_io="lp", executable=None)
    unused = {"symbolic_solver_labels": True, "keepfiles": True, "solnfile": tmp_path / "no.sol"}
    log = tmp_path / "run.log"
    results = solver.solve(three_days(), logfile=str(log), suffixes=[], **unused)
    assert results.sd.decision == {"order": pytest.approx(100)}
    assert "converged" in log.read_text()
    assert list(tmp_path.iterdir()) == [log]
    assert capfd.readouterr() == ("", "")
    solver.solve(three_days(), report_timing=True, tee=True, logfile=log)
    assert (shown := capfd.readouterr().out).startswith(log.read_text())
    assert "seconds required for solver" in shown


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"keepfile": True}, "keepfile"),
        ({"options_string": "seed"}, "options_string must be"),
        ({"logfile": "no/such/folder/log"}, "cannot be written"),
        ({"suffixes": 3}, "suffixes must be"),
        ({"rel_gap": 0.1, "gap": 0.2}, "one option"),
        ({"solver_options": "gap=1"}, "must be a dict"),
        ({"warmstart": {"ordr": 1}}, "Did you mean 'order'"),
        ({"warmstart": {"order": math.nan}}, "finite"),
        ({"load_recourse": "no"}, "True or False"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(sd.Error, match=message):
        pyo.SolverFactory("sd_auto").solve(three_days(), **keywords)


def test_options_can_be_spelled_as_text():
    solver = pyo.SolverFactory("sd_saa", solver_options={"threads": 1})
    solver.options["threads"] = 2
    solver.set_options("seed=3 confidence=0.9")
    assert solver.solve(three_days()).sd.seed == 3
    found = solver.solve(three_days(), options={"seed": 4}, options_string="seed=5").sd
    assert (found.seed, found.confidence) == (5, 0.9)
    assert solver.options.seed == 3


@pytest.mark.parametrize("factory", [pyo.SolverFactory, ContribFactory])
def test_the_newer_names_of_options_are_ours(factory):
    given = {"rel_gap": 0.02, "threads": 1, "solver_options": {"seed": 2}}
    found = factory("sd_saa").solve(newsvendor(), **given).sd
    assert found == sd.solve(newsvendor(), "saa", gap=0.02, workers=1, seed=2)
    exact = factory("sd_saa").solve(three_days(), rel_gap=0, threads=0).sd
    assert exact.gap == pytest.approx(0, abs=1e-9)


def test_a_result_that_is_not_optimal_can_raise():
    model = three_days()
    model.impossible = pyo.Constraint(expr=model.order <= -1)
    with pytest.raises(util.NoOptimalSolutionError):
        pyo.SolverFactory("sd_auto").solve(model, raise_exception_on_nonoptimal_result=True)
    with pytest.raises(util.NoOptimalSolutionError):
        ContribFactory("sd_auto").solve(model)
    lenient = ContribFactory("sd_auto", raise_exception_on_nonoptimal_result=False)
    with pytest.raises(util.NoFeasibleSolutionError):
        lenient.solve(model)
    results = lenient.solve(model, load_solutions=False)
    assert results.termination_condition.name == "provenInfeasible"
    assert (results.solution_status.name, results.incumbent_objective) == ("noSolution", None)
    with pytest.raises(util.NoSolutionError):
        results.solution_loader.load_vars()


def test_every_solver_is_in_both_factories():
    for name in ["sd_auto", *(method.solver for method in METHODS.values())]:
        assert isinstance(pyo.SolverFactory(name), OptSolver)
        assert pyo.SolverFactory(name).name == ContribFactory(name).name == name
        assert ContribFactory(name).available()


def test_the_newer_interface_gives_its_own_results():
    model, log = three_days(), io.StringIO()
    model.cap = pyo.Constraint(expr=model.order <= 80)
    solver = ContribFactory("sd_auto", seed=4)
    solver.config.load_solutions = False
    results = solver.solve(model, tee=log)
    assert (results.solution_status.name, results.sd.seed) == ("optimal", 4)
    assert [results.incumbent_objective, results.objective_bound] == pytest.approx([110, 110])
    assert "converged" in log.getvalue() == results.solver_log
    assert model.order.value is None
    model.demand = 10  # too late to matter
    loader = results.solution_loader
    assert loader.get_duals() == {model.cap: pytest.approx(1 / 3)}
    with pytest.raises(util.NoDualsError):
        loader.get_duals([model.market])
    loader.load_vars()
    assert [model.order.value, model.sold.value] == pytest.approx([80, 80])


def test_a_warm_start_begins_at_the_models_values():
    solver, model = pyo.SolverFactory("sd_sqg"), newsvendor()
    assert solver.warm_start_capable()
    standstill = {"iterations": 1, "step": 1e-9, "evaluation_samples": 64}

    def start(value, warmstart):
        model.order.set_value(value, skip_validation=True)
        return solver.solve(model, warmstart=warmstart, **standstill).sd.decision["order"]

    assert start(7, True) == pytest.approx(7)
    assert start(-7, True) == pytest.approx(0, abs=1e-3)
    assert start(7, {"order": 9}) == pytest.approx(9)
    assert start(7, False) == start(None, True) == pytest.approx(104.6, abs=3)  # the mean demand


@pytest.mark.parametrize("method", ["auto", "bounding", "ef"])
def test_a_poor_warm_start_does_not_change_the_optimum(method):
    model = three_days()
    model.order = 1e6
    assert sd.solve(model, method, warmstart=True).objective.value == pytest.approx(350 / 3)
