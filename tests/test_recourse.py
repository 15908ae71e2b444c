"""What a given decision leads to: second-stage values, quantiles, and infeasible outcomes."""

import json

import farmer
import numpy as np
import pyomo.environ as pyo
import pytest
from newsvendors import encloses, lognormal, newsvendor
from scipy import stats

import pyomo_sd as sd

ACRES = {"acres": {"wheat": 170, "corn": 80, "beets": 250}}


def must_sell_all(demand):
    model = newsvendor(demand)
    model.all_served = pyo.Constraint(expr=model.sold >= model.demand)
    return model


@pytest.mark.parametrize(
    ("demand", "sold", "duals"),
    [(60, 60, {"stock": 0, "market": 5}), (140, 100, {"stock": 5, "market": 0})],
)
def test_variables_and_duals_by_name(demand, sold, duals):
    found = sd.recourse(newsvendor(), {"order": 100}, {"demand": demand})
    assert (found.variables, found.duals) == (pytest.approx({"sold": sold}), pytest.approx(duals))
    assert found.objective == pytest.approx(5 * sold - 300)


def test_duals_follow_the_convention_of_pyomo():
    problem = sd.Scenarios(farmer.scenario_creator, list(farmer.WEATHER))
    found = sd.recourse(problem, ACRES, "poor")
    model = farmer.scenario_creator("poor")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for crop, acres in ACRES["acres"].items():
        model.acres[crop].fix(acres)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert found.duals == pytest.approx(
        {c.name: v for c, v in model.dual.items() if c.name != "land"}
    )
    assert found.objective == pytest.approx(pyo.value(model.cost))


def test_a_random_range_has_one_dual():
    model = newsvendor()
    model.market.set_value((10, model.sold, model.demand))
    assert sd.recourse(model, {"order": 100}, {"demand": 60}).duals == pytest.approx(
        {"stock": 0, "market": 5}
    )


def test_a_faulty_outcome_is_refused():
    with pytest.raises(sd.Error, match="Did you mean 'demand'"):
        sd.recourse(newsvendor(), {"order": 1}, {"demnd": 1})
    with pytest.raises(sd.Error, match="Did you mean 'poor'"):
        sd.recourse(sd.Scenarios(farmer.scenario_creator, list(farmer.WEATHER)), ACRES, "por")


def test_an_outcome_may_name_a_declared_parameter_that_is_not_used():
    model = newsvendor()
    model.fee = pyo.Param([1, 2], mutable=True)
    model.profit.expr -= model.fee[1]
    sd.uncertain(model.fee, stats.uniform(0, 9))
    for fees in ({1: 7, 2: 4}, {1: 7}):
        found = sd.recourse(model, {"order": 100}, {"demand": 80, model.fee: fees})
        assert found.objective == pytest.approx(93)
    with pytest.raises(sd.Error, match=r"no value for fee\[1\]"):
        sd.recourse(model, {"order": 100}, {"demand": 80, "fee[2]": 4})


def test_an_outcome_may_leave_out_an_unused_part_of_a_joint_distribution():
    model = newsvendor()
    model.fee, model.spare = pyo.Param(mutable=True), pyo.Param(mutable=True)
    model.profit.expr -= model.fee
    sd.uncertain([model.fee, model.spare], sd.Discrete([[1, 2], [3, 4]]))
    found = sd.recourse(model, {"order": 100}, {"demand": 80, "fee": 7})
    assert found.objective == pytest.approx(93)


def test_quantiles_match_the_closed_form():
    found = sd.evaluate(newsvendor(), {"order": 100})
    assert found.quantile_kind == "estimate"
    for level, value in found.quantiles.items():
        assert value == pytest.approx(5 * min(lognormal(0.3).ppf(level), 100) - 300, abs=0.5)


def test_variables_for_each_sampled_outcome():
    model = newsvendor()
    found = sd.evaluate(model, {"order": 100}, variables=[model.sold, "order"], samples=640)
    outcomes = found.outcomes
    assert outcomes.variables["sold"] == pytest.approx(
        np.minimum(outcomes.parameters["demand"], 100)
    )
    assert outcomes.variables["order"] == pytest.approx(100)
    assert outcomes.probability @ outcomes.objective == pytest.approx(found.objective.value)
    assert len(json.loads(found.to_json())["outcomes"]["variables"]["sold"]) == 640


def test_variables_for_each_scenario_in_the_order_given():
    problem = sd.Scenarios(farmer.scenario_creator, ["fair", "good", "poor"])
    found = sd.evaluate(problem, ACRES, variables="bought")
    assert (found.outcomes.scenarios, found.quantile_kind) == (problem.names, "deterministic")
    assert found.outcomes.variables["bought[corn]"] == pytest.approx([0, 0, 48])
    assert found.quantiles[0.5] == pytest.approx(-109350)


def test_evaluation_reports_the_share_that_fails_and_no_average():
    found = sd.evaluate(must_sell_all(stats.uniform(50, 100)), {"order": 120})
    assert (found.status, found.objective, found.quantiles) == ("infeasible", None, {})
    assert found.infeasible_share == pytest.approx(0.3, abs=0.01)
    assert "stock, all_served when demand = 1" in found.notes[0]
    assert (
        sd.recourse(must_sell_all(stats.norm()), {"order": 1}, {"demand": 2}).status == "infeasible"
    )


@pytest.mark.parametrize("options", [{"method": "sd"}, {"gap": 0.05}])
def test_feasibility_cuts_find_the_worst_outcome(options):
    model = must_sell_all(sd.Discrete([50, 100, 150], [0.6, 0.399, 0.001]))
    model.price = pyo.Param(mutable=True)
    model.profit.set_value(model.price * model.sold - model.order)
    sd.uncertain(model.price, stats.uniform(4, 2))
    solution = sd.solve(model, **options)
    assert (solution.status, solution.decision["order"]) == ("converged", pytest.approx(150))
    assert solution.upper.kind == "estimate" or encloses(solution, 5 * 70.05 - 150)


def test_a_recourse_that_always_exists_needs_no_note():
    assert sd.solve(newsvendor(), gap=0.01).notes == ()


def test_an_infeasible_sampled_outcome_is_named():
    solution = sd.solve(newsvendor(stats.norm(100, 40)), gap=0.01)
    assert solution.status == "infeasible"
    assert "market when demand = -" in solution.notes[1]


def test_an_unbounded_second_stage_is_named():
    model = newsvendor()
    model.fee, model.waste = pyo.Param(mutable=True), pyo.Var(bounds=(0, None))
    model.profit.expr -= model.fee * model.waste
    sd.uncertain(model.fee, stats.norm(2, 1))
    solution = sd.solve(model, gap=0.01)
    assert solution.status == "unbounded"
    assert "unbounded when fee = -" in solution.notes[1]
