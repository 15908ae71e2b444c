"""Declared rare outcomes, heavy tails, and samples that show no variation."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from newsvendors import encloses, lognormal, newsvendor
from scipy import stats
from unusual_outcomes import OUTAGE, STOCKING, stocked, with_machines

import pyomo_sd as sd
from pyomo_sd.uncertainty.distributions import JointDistribution, Table
from pyomo_sd.uncertainty.sampling import SCHEMES, Stream


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_weighted_sample_gives_each_combination_of_rare_rows_its_probability(scheme):
    chances = [np.array([1 - p - q, p, q]) for p, q in ((1e-3, 1e-4), (2e-3, 1e-5), (3e-3, 1e-3))]
    law = JointDistribution([Table(np.arange(3.0)[:, None], own) for own in chances], "abc")
    drawn, weights = Stream(law, scheme, np.random.default_rng(0)).sample(8)
    for rows in itertools.product(range(3), repeat=3):
        expected = np.prod([own[row] for own, row in zip(chances, rows, strict=True)])
        assert weights[(drawn == rows).all(axis=1)].sum() == pytest.approx(expected, rel=1e-9)


def test_too_many_rare_rows_for_all_pairs_leave_no_bias():
    law = JointDistribution(
        [Table(np.eye(2)[::-1, :1], np.array([0.997, 0.003]))] * 200, range(200)
    )
    drawn, weights = Stream(law, "sobol", np.random.default_rng(0)).sample(4096)
    assert weights.sum() == pytest.approx(1)
    assert weights @ drawn.sum(axis=1) ** 2 == pytest.approx(0.6 * 0.997 + 0.36, rel=0.03)


@pytest.mark.parametrize("method", ["compromise", "sd", "sqg", "ef"])
def test_every_method_insures_what_is_worth_it(method):
    sizes = {"iterations": 128} if method == "sqg" else {"samples": 64}
    model = with_machines(OUTAGE, [4, 30])
    found = sd.solve(model, method, workers=1, evaluation_samples=2048, **sizes)
    insured = [found.decision[f"insured[{k}]"] for k in (0, 1)]
    assert insured == pytest.approx([1, 0], abs=0.05)
    assert found.objective.value == pytest.approx(STOCKING + 4 + 10, rel=0.01)


@pytest.mark.parametrize("failure", [stats.poisson(1e-7), stats.binom(100, 1e-9)])
def test_each_of_many_machines_fails_in_the_bounds_and_in_an_evaluation(failure):
    model = with_machines(failure, [4, 30] * 6)
    found = sd.solve(model, gap=0.05, workers=1)
    assert found.status == "converged"
    assert encloses(found, STOCKING + 6 * (4 + 10))
    bare = sd.evaluate(model, {"stock": 25, "insured": dict.fromkeys(range(12), 0)}, samples=2048)
    assert bare.objective.kind == "statistical"
    assert abs(bare.objective.value - STOCKING - 120) <= bare.objective.half_width < 6


def test_the_far_end_of_a_binomial_counts_where_it_is_costly():
    model, down = stocked(), stats.binom(8, 0.01)
    model.down, model.lost = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(0, None))
    model.spares = pyo.Constraint(expr=model.lost >= model.down - 3)
    model.cost.expr += 1e7 * model.lost
    sd.uncertain(model.down, down)
    lost = down.expect(lambda k: np.maximum(k - 3, 0))
    assert sd.solve(model, gap=0.01).upper.value == pytest.approx(STOCKING + 1e7 * lost, rel=0.01)


def test_the_listed_outcomes_of_an_evaluation_have_their_weights():
    decision = {"stock": 25, "insured": {0: 0}}
    found = sd.evaluate(with_machines(OUTAGE, [4]), decision, samples=640, variables="paid")
    outcomes = found.outcomes
    assert outcomes.probability @ outcomes.parameters["fails[0]"] == pytest.approx(1e-7)
    assert outcomes.probability @ outcomes.objective == pytest.approx(found.objective.value)


def test_a_rare_loss_counts_in_a_risk_measure():
    risk, model = sd.CVaR(0.9, 1.0), with_machines(OUTAGE, [60])  # the tail weighs it tenfold
    assert sd.solve(model, risk=risk, workers=1).decision["insured[0]"] == pytest.approx(1)


@pytest.mark.parametrize("demand", [stats.pareto(1.4), lambda rng, n: rng.pareto(1.1, n)])
def test_a_tail_too_heavy_for_an_interval_gives_estimates(demand):
    found = sd.solve(stocked(demand), "saa", workers=1)
    assert (found.status, found.lower.kind, found.upper.kind) == ("sample_limit", *["estimate"] * 2)
    assert "too heavy" in found.notes[0]


def test_a_light_or_capped_objective_keeps_its_interval():
    assert sd.evaluate(stocked(lognormal(1.2)), {"stock": 100}).objective.kind == "statistical"
    assert sd.evaluate(newsvendor(stats.pareto(1.1)), {"order": 3}).objective.kind == "statistical"


def test_a_steep_penalty_is_no_heavy_tail():
    model = stocked(lambda rng, n: rng.lognormal(0, 0.4, n))
    model.cost.expr = model.stock + model.demand + 1e3 * model.short
    assert sd.evaluate(model, {"stock": 3.5}, samples=8192).objective.kind == "statistical"


def test_outcomes_that_all_cost_the_same_give_an_estimate_at_once():
    found = sd.solve(stocked(lambda rng, n: 5 + 1e9 * (rng.random(n) < 1e-12)), gap=1e-6, workers=1)
    assert (found.upper.value, found.upper.kind) == (pytest.approx(5), "estimate")
    assert found.details.evaluation_samples <= 4096


def test_an_estimate_is_not_lowered_to_the_other_side():
    options = {"certify": False, "replications": 2, "tolerance": "loose", "workers": 1}
    runs = (sd.solve(stocked(), seed=seed, sampling="iid", **options) for seed in range(9))
    assert any(one.lower.value > one.upper.value for one in runs)
