"""The methods' promises: labels, coverage, repeatability, scale, and limits."""

import math
import os
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
import transshipment
from newsvendors import best_profit, encloses, expected_profit, newsvendor, with_shortage_cost
from scipy import stats
from scipy.signal import fftconvolve

import pyomo_sd as sd

SAMPLINGS = ["sobol", "lhs", "antithetic", "iid"]


@pytest.mark.parametrize(
    ("sampling", "options"),
    [
        *((sampling, {"gap": 0.03}) for sampling in SAMPLINGS),
        ("iid", {"replications": 4, "tolerance": "loose"}),
    ],
)
def test_bounds_cover_under_skewed_demand(sampling, options):
    model, optimum = with_shortage_cost(0.8)
    solutions = [
        sd.solve(model, seed=seed, sampling=sampling, workers=1, **options) for seed in range(10)
    ]
    assert sum(encloses(solution, optimum) for solution in solutions) >= 9
    assert max(solution.relative_gap for solution in solutions) <= 0.1


def test_sd_calls_its_model_value_an_estimate():
    solution = sd.solve(newsvendor(), "sd", seed=1)
    assert (solution.status, solution.upper.kind) == ("converged", "estimate")
    assert solution.lower.kind == "statistical"
    truth = expected_profit(solution.decision["order"], 0.3)
    assert solution.lower.value == pytest.approx(truth, abs=solution.lower.half_width)
    assert truth == pytest.approx(best_profit(0.3), rel=1e-3)


def test_a_tighter_tolerance_draws_more():
    runs = [sd.solve(newsvendor(), "sd", tolerance=t) for t in ("loose", "nominal", "tight")]
    assert runs[0].details.samples < runs[1].details.samples < runs[2].details.samples


def test_the_default_is_thirty_certified_replications():
    solution = sd.solve(newsvendor(), tolerance="loose")
    assert (solution.details.replications, solution.upper.kind) == (30, "statistical")
    assert 0 <= solution.details.compromise_distance < 0.05
    assert encloses(solution, best_profit(0.3))


def test_uncertified_replications_give_an_estimate():
    solution = sd.solve(newsvendor(), certify=False, replications=4)
    assert (solution.lower.kind, solution.upper.kind) == ("statistical", "estimate")
    assert solution.upper.value == pytest.approx(best_profit(0.3), rel=0.01)


def test_an_absolute_gap_is_met():
    solution = sd.solve(newsvendor(), abs_gap=0.02)
    assert solution.status == "converged"
    assert 0 < solution.gap <= 0.02


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_seed_repeats_exactly_with_any_number_of_workers(sampling):
    model = transshipment.scenario_creator()
    options = {"gap": 0.1, "sampling": sampling}
    first = sd.solve(model, seed=3, workers=1, **options)
    assert sd.solve(model, seed=3, workers=2, **options) == first
    assert sd.solve(model, seed=4, **options).decision != first.decision


def test_free_transshipment_pools_into_one_newsvendor():
    deviation = math.hypot(*transshipment.DEVIATION.values())
    solution = sd.solve(transshipment.scenario_creator(shipping=0), gap=0.01)
    # The demands are cut off at zero, so their sum's law is found by convolution.
    edges, masses = np.arange(0, 600, 0.1), np.ones(1)
    for i, mean in transshipment.MEAN.items():
        own = np.diff(stats.norm.cdf(edges, mean, transshipment.DEVIATION[i]))
        masses = fftconvolve(masses, own / own.sum())
    left = 0.1 * (np.searchsorted(masses.cumsum(), 0.8) - np.arange(len(masses)))
    optimum = masses @ np.maximum(left, -4 * left)
    assert optimum == pytest.approx(5 * deviation * stats.norm.pdf(stats.norm.ppf(0.8)), abs=0.2)
    assert encloses(solution, optimum)
    assert sum(solution.decision.values()) == pytest.approx(1229, abs=8)


@pytest.mark.parametrize("method", ["compromise", "sd"])
@pytest.mark.parametrize(("money", "goods"), [(1e-3, 1), (1e6, 1), (1, 1e-3), (1, 1e6), (1e6, 1e6)])
def test_units_do_not_matter(method, money, goods):
    model = newsvendor(stats.lognorm(0.3, scale=100 * goods), money)
    solution = sd.solve(model, method, **({"gap": 1e-3} if method == "compromise" else {}))
    assert solution.status == "converged"
    assert solution.objective.value / (money * goods) == pytest.approx(best_profit(0.3), rel=1e-3)


def test_batches_that_agree_by_chance_leave_a_width():
    """Each batch is half of one demand and half of the other."""
    demand = sd.Discrete([50, 150])
    model = newsvendor(demand)
    model.noise = pyo.Param(mutable=True)
    model.idle = pyo.Constraint(expr=model.sold <= 1000 + model.noise)
    sd.uncertain(model.noise, stats.uniform())
    found = sd.evaluate(model, {"order": 150}).objective
    assert found.value == pytest.approx(50, abs=found.half_width)
    assert found.half_width > 1e-4


def test_a_sample_limit_is_reported():
    solution = sd.solve(newsvendor(), gap=1e-7, samples=64, evaluation_samples=1024)
    assert solution.status == "sample_limit"
    assert encloses(solution, best_profit(0.3))


@pytest.mark.parametrize("options", [{"gap": 1e-9}, {"replications": 9999}])
def test_a_time_limit_returns_the_best_decision(options):
    solution = sd.solve(transshipment.scenario_creator(), time_limit=1.5, **options)
    assert solution.status == "time_limit"
    assert len(solution.decision) == 7


@pytest.mark.parametrize("options", [{"gap": 1e-9}, {"method": "sd", "tolerance": "tight"}])
def test_ctrl_c_returns_the_best_decision(options):
    calls = []

    def demand(rng, count):
        calls.append(count)
        if len(calls) == (5 if "method" in options else 100):
            os.kill(os.getpid(), signal.SIGINT)
        return rng.lognormal(np.log(100), 0.3, count)

    solution = sd.solve(newsvendor(demand), workers=1, **options)
    assert solution.status == "interrupted"
    assert solution.decision["order"] == pytest.approx(92.68, abs=15)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("method", ["compromise", "sd"])
def test_infeasible_and_unbounded_problems_get_no_number(method):
    infeasible, unbounded = newsvendor(stats.uniform(50, 100)), newsvendor()
    infeasible.least = pyo.Constraint(expr=infeasible.sold >= 60)
    unbounded.market.set_value(unbounded.sold >= -unbounded.demand)
    for model, status in ((infeasible, "infeasible"), (unbounded, "unbounded")):
        solution = sd.solve(model, method)
        assert (solution.status, solution.lower, solution.upper) == (status, None, None)
        assert model.order.value is None


def test_a_control_variate_narrows_the_interval_and_keeps_it_honest(monkeypatch):
    """With free transshipment the retailers are one newsvendor, whose cost has a closed form."""
    model, stock = transshipment.scenario_creator(shipping=0.0), transshipment.MEAN
    spread = sum(one**2 for one in transshipment.DEVIATION.values()) ** 0.5
    options = {"decision": {"stock": stock}, "samples": 4096, "sampling": "iid"}
    plain = sd.evaluate(model, **options).objective
    monkeypatch.setattr("pyomo_sd.engine.evaluation.control_design._COLUMN", 300)
    found = [sd.evaluate(model, seed=seed, **options).objective for seed in range(6)]
    assert max(one.half_width for one in found) < plain.half_width / 2
    truth = 5 * spread * stats.norm.pdf(0)  # cutting the demands off at zero adds under 0.1
    assert sum(abs(one.value - truth) <= one.half_width + 0.1 for one in found) >= 5
