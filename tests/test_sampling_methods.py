"""SAA, quasi-gradient steps, and the paired gap."""

import numpy as np
import pyomo.environ as pyo
import pytest
import transshipment
from depth import examples
from hypothesis import example, given
from hypothesis import strategies as st
from newsvendors import (
    best_profit,
    encloses,
    expected_profit,
    newsvendor,
    uniform_vendor,
    with_shortage_cost,
)
from random_programs import declared_model, extensive_form, random_program
from scipy import stats
from test_properties import FEATURES, check_exact, close, programs

import pyomo_sd as sd


def far_end(regret):
    return regret.value + regret.half_width


def true_regret(decision, sigma):
    return best_profit(sigma) - expected_profit(decision["order"], sigma)


@pytest.mark.parametrize(
    "options", [{}, {"gap": 0.03}, {"extensive": True, "samples": 32, "sampling": "lhs"}]
)
def test_saa_covers_under_skewed_demand(options):
    model, optimum = with_shortage_cost(0.8)
    solutions = [sd.solve(model, "saa", seed=seed, workers=1, **options) for seed in range(10)]
    assert sum(encloses(solution, optimum) for solution in solutions) >= 9
    assert {(s.status, s.lower.kind) for s in solutions} == {("converged", "statistical")}
    assert max(solution.relative_gap for solution in solutions) <= 0.1


def test_saa_returns_the_best_of_its_candidates():
    solution = sd.solve(newsvendor(), "saa", samples=8, replications=20, sampling="iid")
    low, _, high = solution.ranges["order"]
    worst = max(true_regret({"order": order}, 0.3) for order in (low, high))
    assert low <= solution.decision["order"] <= high
    assert true_regret(solution.decision, 0.3) < worst / 2


@examples(10)
@given(programs, st.booleans())
def test_saa_agrees_with_the_extensive_form(program, extensive):
    check_exact(program, declared_model(program), "saa", extensive=extensive)


@pytest.mark.parametrize("order", [60, 92, 130])
def test_the_paired_gap_covers_the_true_one_closely(order):
    model, _ = with_shortage_cost(0.3)
    truth = true_regret({"order": order}, 0.3)
    for problem in (model, newsvendor()):
        found = sd.evaluate(problem, {"order": order}, regret=True).regret
        assert found.kind == "statistical"
        assert truth <= far_end(found) <= truth + 0.5


def test_the_paired_gap_is_tighter_than_the_pessimistic_one():
    model, _ = with_shortage_cost(0.8)
    solution = sd.solve(model, "saa")
    assert far_end(sd.evaluate(model, solution, regret=True).regret) < solution.gap / 3


def test_samples_that_all_agree_leave_a_width():
    """The rare demand is never drawn, and the order is best in every sample."""
    model = newsvendor(lambda rng, n: 50 + 1000 * (rng.random(n) < 1e-12))
    model.tax = pyo.Param(mutable=True)
    model.profit.set_value(model.profit.expr - model.tax)
    sd.uncertain(model.tax, stats.uniform())
    assert sd.evaluate(model, {"order": 50}, regret=True).regret.half_width > 1e-5


@examples(10)
@given(programs)
def test_the_regret_is_exact_where_outcomes_are_few(program):
    status, optimum = extensive_form(program)
    if status == "converged":
        model = declared_model(program)
        decision = sd.solve(model, gap=0.5).decision
        found = sd.evaluate(model, decision, regret=True).regret
        assert found.kind == "deterministic"
        cost = extensive_form(program, decision)[1]
        assert found.value == pytest.approx(program.sign * (cost - optimum), abs=1e-4)


@pytest.mark.parametrize("method", ["compromise", "saa"])
def test_a_target_for_the_regret_is_met(method):
    model, optimum = with_shortage_cost(0.8)
    solution = sd.solve(model, method, regret=1e-3)
    assert solution.status == "converged"
    assert true_regret(solution.decision, 0.8) <= far_end(solution.regret) <= 1.05e-3 * optimum


def test_a_regret_out_of_reach_is_still_bounded():
    solution = sd.solve(newsvendor(), "saa", regret=1e-9, samples=64)
    assert solution.status == "sample_limit"
    assert true_regret(solution.decision, 0.3) <= far_end(solution.regret)


@pytest.mark.parametrize(
    "options", [{"regret": 0.1, "gap": 0.1}, {"regret": 0.1, "certify": False}]
)
def test_a_regret_at_odds_with_other_options_is_refused(options):
    with pytest.raises(sd.Error, match="regret"):
        sd.solve(newsvendor(), **options)


@pytest.mark.parametrize(("money", "goods"), [(1, 1), (1e6, 1e-3)])
def test_the_averaged_rule_needs_no_tuning(money, goods):
    model = newsvendor(stats.lognorm(0.3, scale=100 * goods), money)
    solution = pyo.SolverFactory("sd_sqg").solve(model).sd
    assert (solution.status, solution.upper) == ("converged", None)
    assert true_regret({"order": solution.decision["order"] / goods}, 0.3) < 0.01


def test_the_papers_rule_steps_in_the_users_units():
    """From just above the demand the slope is -3, and from below it 2."""
    model, start = newsvendor(sd.Discrete([50, 150], [0.999999, 0.000001])), 50.0001
    found = sd.solve(model, "sqg", step=2, iterations=2, batch=1).decision["order"]
    assert found == pytest.approx(start - 2 * 3 + 2 / 2 * 2)


@pytest.mark.parametrize("step", [None, 30])
def test_steps_are_projected_onto_the_first_stage(step):
    model = transshipment.scenario_creator()
    model.room = pyo.Constraint(expr=sum(i * model.stock[i] for i in model.stock) <= 4000)
    best = sd.solve(model, "saa", load_solutions=False).objective
    solution = sd.solve(model, "sqg", step=step, iterations=300)
    assert 3900 < pyo.value(model.room.body) <= 4000 + 1e-6
    assert solution.objective.value == pytest.approx(best.value, rel=0.02)


@examples(4)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(sorted({*FEATURES} - {"integer"}))))
@example(855972, {"first_cost", "constant", "slack", "cost"})
def test_steps_end_near_the_extensive_form(seed, features):
    program = random_program(seed, features)
    status, optimum = extensive_form(program)
    solution = sd.solve(declared_model(program), "sqg")
    assert solution.status == status
    if status == "converged":
        assert solution.objective.value == close(extensive_form(program, solution.decision)[1])
        assert np.isclose(solution.objective.value, optimum, rtol=0.02, atol=0.1)


def test_steps_settle_on_a_kink_with_one_steep_side():
    """The profit rises by 24 a unit up to the larger demand of 150, and then falls by 3."""
    model = newsvendor(sd.Discrete([50, 150]))
    model.profit.expr += 49 * (model.sold - model.demand)
    solution = sd.solve(model, "sqg")
    assert (solution.status, solution.details.iterations <= 2048) == ("converged", True)
    assert solution.decision["order"] == pytest.approx(150, abs=0.05)


def test_steps_that_bounce_between_bounds_have_not_converged():
    model = newsvendor(stats.uniform(0, 100))
    model.order.setub(100)
    assert sd.solve(model, "sqg", step=1000, iterations=20).status == "iteration_limit"


def test_steps_refuse_whole_numbers():
    model = newsvendor()
    model.order.domain = pyo.NonNegativeIntegers
    with pytest.raises(sd.Error, match=r"integer first-stage variables \(order\).*sd_compromise"):
        sd.solve(model, "sqg")


@pytest.mark.parametrize("method", ["saa", "compromise"])
def test_a_sample_is_drawn_in_parts_and_refused_beyond_the_limit(method, monkeypatch):
    def solve(samples, **options):
        model = uniform_vendor()
        return sd.solve(model, method, samples=samples, replications=2, workers=1, **options)

    whole = solve(256, evaluation_samples=64)
    monkeypatch.setattr("pyomo_sd.engine.context._DRAW_NUMBERS", 32)
    assert solve(256, evaluation_samples=64).decision == whole.decision
    monkeypatch.setattr("pyomo_sd.engine.context._SAMPLE_NUMBERS", 4096)
    with pytest.raises(sd.Error, match="can hold 4,096 outcomes of this problem, and not 8,192"):
        solve(8192)
    assert solve(8192, gap=0.05).status == "converged"
