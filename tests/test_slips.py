"""A newcomer's likely slips get a warning or advice, and results print and export as expected."""

import csv
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from newsvendors import newsvendor
from scipy import stats

import pyomo_sd as sd


def plain():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.x, m.w, m.y = (pyo.Var(bounds=(0, 10)) for _ in range(3))
    m.cover = pyo.Constraint(expr=m.x + m.w + m.y >= m.demand)
    m.cost = pyo.Objective(expr=m.x + 3 * m.w + 3 * m.y)
    return m


def declared(stages=2, **when):
    m = plain()
    sd.stages(m, m.x, *([m.w, m.y] if stages > 2 else [[m.w, m.y]]))
    sd.uncertain(m.demand, sd.Discrete([2, 4], [0.8, 0.2]), **when)
    return m


def test_a_gap_in_percent_gets_a_warning():
    with pytest.warns(sd.DataWarning, match="For 5%, give 0.05"):
        sd.solve(declared(), gap=5)


def test_only_a_family_of_distributions_must_be_called():
    with pytest.raises(sd.Error, match=r"stats.norm\(loc=0"):
        newsvendor(stats.norm)
    flat = newsvendor(stats.rv_histogram(([1, 1], [50, 100, 150])))
    assert sd.solve(flat, "bounding", gap=0.01).decision["order"] == pytest.approx(90, abs=15)


def test_a_creator_with_nothing_uncertain_or_no_argument_is_told_so():
    def creator(name):
        sd.first_stage(m := plain(), m.x)
        return m

    with pytest.raises(sd.Error, match="all alike"):
        sd.evaluate(sd.Scenarios(creator), {"x": 1}, samples=64)
    with pytest.raises(sd.Error, match=r"scenario_creator\(name\)"):
        sd.solve(sd.Scenarios(plain))


def test_evaluate_takes_the_results_of_a_solver_and_points_longer_models_to_simulate():
    results = pyo.SolverFactory("sd_saa").solve(model := declared())
    found = sd.evaluate(model, results)
    assert f"{found.objective:.2f}" == "3.20 (deterministic)"
    assert "95% quantile" in repr(found)
    with pytest.raises(sd.Error, match="Use simulate"):
        sd.evaluate(declared(3, stage=3), results)


def test_everything_that_is_tracked_is_reported(tmp_path):
    m = declared()
    found = sd.simulate(m, ["ef"], track=[m.x + 1, m.x + 100], replications=4)
    found.save(tmp_path / "found.csv")
    (row,) = csv.DictReader((tmp_path / "found.csv").read_text().splitlines())
    assert [float(row["x + 1"]), float(row["x + 100"])] == pytest.approx([3, 102])
    with pytest.raises(sd.Error, match="one name"):
        sd.simulate(m, ["mean"], track=[lambda known: 1, lambda known: 2])


def test_only_a_gap_of_rounding_prints_as_zero():
    found = sd.solve(declared())
    for share, shown in ((1e-15, "gap      0 or 0%"), (1e-9, "or 1e-07%")):
        lower = replace(found.upper, value=found.upper.value * (1 - share))
        assert shown in repr(replace(found, lower=lower))


def test_a_frontier_shows_and_exports_its_decisions(tmp_path):
    found = sd.frontier(declared(), sd.CVaR(0.9), weights=[0, 1])
    assert ["x", "2", "4"] in [line.split() for line in repr(found).splitlines()]
    found.save(tmp_path / "found.csv")
    rows = csv.DictReader((tmp_path / "found.csv").read_text().splitlines())
    assert [float(row["x"]) for row in rows] == pytest.approx([2, 4])


def test_a_tail_with_too_few_outcomes_gives_only_an_estimate():
    model, risk = newsvendor(), sd.CVaR(0.999)
    thin = sd.evaluate(model, {"order": 40}, risk=risk, samples=1024)
    assert (thin.objective.kind, "25,000" in thin.notes[0]) == ("estimate", True)
    assert sd.evaluate(model, {"order": 40}, risk=risk).objective.kind == "statistical"
    assert sd.solve(model, "saa", risk=risk, evaluation_samples=256).objective.kind == "estimate"
    assert sd.solve(model, risk=sd.CVaR(0.99), gap=0.5).objective.kind == "statistical"


def test_moments_that_do_not_exist_get_a_warning():
    with pytest.warns(sd.DataWarning, match="tails of demand"):
        sd.solve(newsvendor(stats.pareto(3.5, scale=50)), "ef", tree="moments", branching=5)


def test_a_path_that_the_system_refuses_is_an_error_of_ours(tmp_path):
    with pytest.raises(sd.Error, match="cannot be written"):
        sd.solve(declared(), checkpoint=tmp_path / ("x" * 300))


@pytest.mark.parametrize("start", [0, 4])
def test_an_initial_stock_is_not_taken_for_the_unused_demand_of_its_period(start):
    m, periods = pyo.ConcreteModel(), [0, 1, 2]
    m.demand = pyo.Param(periods, initialize=10, mutable=True)
    m.rate, m.stock = pyo.Var(bounds=(0, 99)), pyo.Var(periods, bounds=(0, None))
    m.stock[0].fix(start)
    m.flow = pyo.Constraint(
        periods[1:], rule=lambda m, t: m.stock[t] == m.stock[t - 1] + m.rate - m.demand[t]
    )
    m.cost = pyo.Objective(expr=m.rate)
    sd.first_stage(m, m.rate)
    sd.uncertain(m.demand, sd.Discrete([5, 15]))
    assert sd.solve(m).objective.value == pytest.approx(15 - start / 2)
