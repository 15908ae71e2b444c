"""Risk on samples, the frontier, and integer recourse beyond small finite programs."""

import math
from pathlib import Path

import knapsack
import numpy as np
import ordering
import pyomo.environ as pyo
import pytest
from inventories import guessing
from newsvendors import averse_profit, best_averse_profit, uniform_vendor
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.cli.main import main

SAMPLE = Path(__file__).parent / "data" / "frontier-format-1.json"
RISKS = [sd.CVaR(0.8, 0.5), sd.SemiDeviation(1), sd.ExpectedExcess(60, 2)]


def encloses(solution, value):
    lower, upper = solution.lower, solution.upper
    return lower.value - lower.half_width <= value + 1e-9 <= upper.value + upper.half_width + 2e-9


def test_a_cvar_newsvendor_matches_its_closed_form():
    """With all the weight on CVaR, the usual critical ratio shrinks by the tail's share."""
    solution = sd.solve(uniform_vendor(), risk=sd.CVaR(0.8, 1), gap=2e-3)
    assert solution.decision["order"] == pytest.approx(100 * 0.2 * 0.4, rel=0.03)
    assert encloses(solution, 8.0)
    assert (solution.status, solution.risk) == ("converged", "cvar:0.8:1")


@pytest.mark.parametrize("risk", RISKS, ids=str)
@pytest.mark.parametrize("method", ["compromise", "saa", "sd", "ef"])
def test_sampled_bounds_hold(risk, method):
    options = {"replications": 6} if method in ("compromise", "saa") else {}
    solution = sd.solve(uniform_vendor(), method, risk=risk, confidence=0.99, **options)
    own, best = averse_profit(solution.decision["order"], risk), best_averse_profit(risk)
    assert abs(solution.objective.value - own) <= solution.objective.half_width + 0.02
    assert solution.objective.value - solution.objective.half_width <= own
    assert own >= best - 0.3
    assert solution.upper.kind == "estimate" or encloses(solution, best)


@pytest.mark.parametrize("risk", [RISKS[0], RISKS[2]], ids=str)
def test_bounding_and_hedging_take_a_risk(risk):
    bounded = sd.solve(uniform_vendor(), "bounding", risk=risk, abs_gap=0.01)
    assert encloses(bounded, best_averse_profit(risk))
    assert (bounded.status, list(bounded.decision)) == ("converged", ["order"])
    model = uniform_vendor(sd.Discrete([10, 40, 50, 90]))
    assert encloses(
        sd.solve(model, "ph", risk=risk, abs_gap=1), sd.solve(model, risk=risk).lower.value
    )


@pytest.mark.parametrize("risk", RISKS[:2], ids=str)
def test_an_evaluation_errs_on_the_safe_side(risk):
    """On batches of two outcomes, a plug-in estimate would see far too little risk."""
    model, options = uniform_vendor(), {"samples": 128, "sampling": "iid", "risk": risk}
    values = [
        sd.evaluate(model, {"order": 60}, seed=k, **options).objective.value for k in range(24)
    ]
    assert np.mean(values) <= averse_profit(60, risk) + 2 * stats.sem(values)


def test_the_regret_includes_the_risk():
    risk = RISKS[0]
    found = sd.evaluate(uniform_vendor(), {"order": 40}, risk=risk, regret=True).regret
    truth = best_averse_profit(risk) - averse_profit(40, risk)
    assert truth <= found.value + found.half_width <= truth + 1


def test_a_tree_takes_a_risk():
    """Guessing the middle of two coin tosses costs one in all, in every outcome."""
    model = guessing(sd.Discrete([0, 1], [0.4, 0.6]), 2)
    assert sd.solve(model, "ef").upper.value == pytest.approx(0.8)
    for method in ("ef", "bounding"):
        assert sd.solve(model, method, risk=sd.CVaR(0.9)).upper.value == pytest.approx(1.0)


def test_the_frontier_follows_the_closed_form(tmp_path):
    found = sd.frontier(model := uniform_vendor(), sd.CVaR(0.8))
    assert model.order.value is None
    for point in found.points:
        risk, order = sd.CVaR(0.8, point.weight), point.decision["order"]
        assert averse_profit(order, risk) >= best_averse_profit(risk) - 0.01
        assert point.expected.value == pytest.approx(
            averse_profit(order, sd.CVaR(0.8, 0)), abs=0.01
        )
        assert point.risk.value == pytest.approx(averse_profit(order, sd.CVaR(0.8)), abs=0.02)
        assert (point.expected.kind, point.risk.kind) == ("statistical", "estimate")
    found.save(tmp_path / "frontier.json")
    assert sd.load(tmp_path / "frontier.json") == found
    assert "What safety costs" in found.report()


@pytest.mark.parametrize("risk", [*RISKS, sd.ExcessProbability(15, 40)], ids=str)
def test_a_frontier_of_few_outcomes_is_exact(risk):
    model = uniform_vendor(sd.Discrete([5, 10, 40, 50, 60, 90]))
    last = sd.frontier(model, risk).points[-1]
    added = last.risk.value - last.expected.value if isinstance(risk, sd.CVaR) else -last.risk.value
    best = sd.solve(model, "ef", risk=risk).lower.value
    assert last.expected.value + risk.weight * added == pytest.approx(best)


def test_the_first_format_of_a_frontier_opens():
    assert [point.weight for point in sd.load(SAMPLE).points] == [0, 0.5, 1]


def test_lost_sales_fall_as_the_weight_rises():
    model = ordering.scenario_creator(periods=2, scenarios=30)
    points = sd.frontier(model, sd.SemiDeviation(), [0, 1]).points
    assert ordering.lost_sales(model, points[1].decision) < 0.9 * ordering.lost_sales(
        model, points[0].decision
    )


def trucks(load=None):
    """Whole trucks of size one are booked at 1, or hired at 3 once the load is known."""
    m = pyo.ConcreteModel()
    m.load_size = pyo.Param(mutable=True, initialize=1)
    m.booked, m.hired = (
        pyo.Var(within=pyo.NonNegativeIntegers),
        pyo.Var(within=pyo.NonNegativeIntegers),
    )
    m.carried = pyo.Constraint(expr=m.booked + m.hired >= m.load_size)
    m.cost = pyo.Objective(expr=m.booked + 3 * m.hired)
    sd.first_stage(m, m.booked)
    sd.uncertain(m.load_size, load or stats.expon(scale=2))
    return m


@pytest.mark.parametrize("method", ["compromise", "saa", "ef"])
def test_a_sampled_integer_recourse_is_never_relaxed(method):
    """The relaxation's optimum is 4.2."""
    solution = sd.solve(
        trucks(), method, samples=32, **({} if method == "ef" else {"replications": 5})
    )
    cost = lambda booked: booked + 3 * math.exp(-booked / 2) / (1 - math.exp(-0.5))  # noqa: E731
    assert (
        abs(solution.upper.value - cost(solution.decision["booked"])) <= solution.upper.half_width
    )
    assert method == "ef" or encloses(solution, cost(3))


def test_lagrangian_cuts_raise_the_relaxation():
    solution = sd.solve(trucks(sd.Discrete([0.2, 1.1, 2.3, 4.5])), scheme="cuts")
    assert (solution.lower.value, solution.upper.value) == pytest.approx((4.5, 4.5))


def test_highs_takes_the_searches_that_grow_large(monkeypatch):
    model = knapsack.scenario_creator(early=3, late=5, scenarios=4)
    usual = sd.evaluate(model, decision := {"early": {0: 1, 1: 0, 2: 0}}, variables="late")
    monkeypatch.setattr("pyomo_sd.engine.recourse.oracle._SEARCH_WORK", 1)
    other = sd.evaluate(model, decision, variables="late")
    assert other.outcomes.objective == pytest.approx(usual.outcomes.objective)
    for name, values in usual.outcomes.variables.items():
        assert values == pytest.approx(other.outcomes.variables[name], abs=1e-6)


def test_dcap_is_enclosed(instance):
    solution = sd.solve(instance("dcap233_200"), gap=0.05)
    for known in (*solution.history, solution):
        assert known.lower.value <= 1834.575
        assert known.upper.value >= 1834.565
    assert (solution.status, solution.lower.kind) == ("converged", "deterministic")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.SemiDeviation(1.5), "weight of SemiDeviation must be a number from 0 to 1"),
        (lambda: sd.CVaR(1, 0.5), "alpha of CVaR must be a number from 0 up to"),
        (lambda: sd.ExpectedExcess(3, -1), "0 or more"),
        (lambda: sd.ExcessProbability(math.nan, 1), "finite"),
        (lambda: sd.frontier(uniform_vendor(), sd.CVaR(0.9), [0, 2]), "from 0 to 1"),
        (
            lambda: sd.solve(uniform_vendor(), risk="cvr:0.9"),
            "Did you mean 'cvar'.*cvar:ALPHA:WEIGHT",
        ),
        (
            lambda: sd.solve(uniform_vendor(), "bounding", risk=RISKS[1]),
            "SemiDeviation. Use sd_compromise",
        ),
        (
            lambda: sd.solve(uniform_vendor(), "sd", risk="probability:1:1"),
            "Use sd_compromise .* sd_ef",
        ),
        (lambda: sd.solve(uniform_vendor(), risk="probability:1:1"), "few enough outcomes"),
        (
            lambda: sd.solve(uniform_vendor(), "sqg", risk=RISKS[0]),
            "no option risk. Use sd_compromise",
        ),
        (lambda: sd.solve(uniform_vendor(), risk=RISKS[1], regret=0.01), "Solve to a gap"),
        (lambda: sd.solve(trucks(), "sd"), "integer second-stage .* Use sd_compromise"),
    ],
)
def test_what_cannot_be_done_is_refused(make, message):
    with pytest.raises(sd.Error, match=message):
        make()


def test_the_command_takes_a_risk(capsys):
    problem = str(SAMPLE.with_name("newsvendor"))
    assert main(["solve", problem, "--risk", "cvar:0.95:0.5"]) == 0
    assert "cvar:0.95:0.5" in capsys.readouterr().out
    assert main(["solve", problem, "--risk", "cvar:95:0.5"]) == 2
    assert "alpha of CVaR" in capsys.readouterr().err


def test_a_checkpoint_is_of_one_risk(tmp_path):
    options = {"risk": RISKS[0], "gap": 0.02, "checkpoint": tmp_path / "run"}
    assert sd.solve(uniform_vendor(), **options) == sd.solve(uniform_vendor(), **options)
    with pytest.raises(sd.Error, match="risk="):
        sd.solve(uniform_vendor(), **options | {"risk": None})
