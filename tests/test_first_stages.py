"""Integer and quadratic first stages, and random costs, under continuous distributions."""

import pyomo.environ as pyo
import pytest
from newsvendors import encloses, expected_profit, lognormal, newsvendor
from scipy import optimize, stats

import pyomo_sd as sd

RUNS = [{"gap": 2e-3}, {"replications": 4}, {"replications": 4, "certify": False}, {"method": "sd"}]


def check(model, options, profit, optimum):
    solution = sd.solve(model, seed=2, **options)
    assert solution.status == "converged"
    assert profit(solution.decision) == pytest.approx(optimum, rel=3e-3)
    assert solution.lower.value == pytest.approx(profit(solution.decision), rel=1e-3)
    assert solution.upper.kind == "estimate" or encloses(solution, optimum)
    return solution


@pytest.mark.parametrize("options", RUNS)
def test_orders_in_whole_crates(options):
    model = newsvendor()
    model.crates = pyo.Var(within=pyo.NonNegativeIntegers)
    model.packing = pyo.Constraint(expr=model.order == 25 * model.crates)
    sd.first_stage(model, model.crates)
    solution = check(
        model, options, lambda d: expected_profit(d["order"], 0.3), expected_profit(100, 0.3)
    )
    assert solution.decision["crates"] == 4


@pytest.mark.parametrize("options", RUNS)
def test_a_quadratic_ordering_cost(options):
    def profit(order):
        return expected_profit(order, 0.3) - 0.01 * order**2

    model = newsvendor()
    model.profit.expr -= 0.01 * model.order**2
    best = optimize.minimize_scalar(lambda order: -profit(order), bounds=(1, 200))
    check(model, options, lambda decision: profit(decision["order"]), -best.fun)


@pytest.mark.parametrize("options", RUNS)
@pytest.mark.parametrize("place", ["cost", "matrix"])
def test_a_random_price(options, place):
    """It is independent of the demand and positive, so only its mean matters."""
    model = newsvendor()
    model.price, model.income = pyo.Param(mutable=True), pyo.Var()
    model.sales = pyo.Constraint(
        expr=model.income <= (model.price if place == "matrix" else 1) * model.sold
    )
    model.profit.set_value((model.price if place == "cost" else 1) * model.income - 3 * model.order)
    sd.uncertain(model.price, stats.uniform(3, 4))
    optimum = expected_profit(lognormal(0.3).ppf(0.4), 0.3)
    check(model, options, lambda decision: expected_profit(decision["order"], 0.3), optimum)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda m: m.order**2, "order curve the wrong way"),
        (lambda m: -m.order * m.sold, r"nonlinear term order \* sold"),
        (lambda m: -m.demand * m.order**2, "not random"),
    ],
)
def test_other_quadratics_are_refused(term, message):
    model = newsvendor()
    model.profit.expr += term(model)
    with pytest.raises(sd.Error, match=message):
        sd.solve(model)


def test_integer_recourse_is_refused_by_name():
    model = newsvendor()
    model.sold.domain = pyo.NonNegativeIntegers
    with pytest.raises(sd.Error, match=r"integer second-stage variables \(sold\)"):
        sd.solve(model, "bounding")


def test_whole_numbers_that_cannot_be_met():
    model = newsvendor()
    model.order.domain = pyo.Integers
    model.between = pyo.Constraint(expr=(10.2, model.order, 10.8))
    solution = sd.solve(model)
    assert solution.status == "infeasible"
    assert "whole numbers" in solution.notes[1]


@pytest.mark.parametrize("size", [1e3, 1e6, 1e7, 1e8, 1e9, 1e12])
def test_large_whole_numbers(size):
    model = newsvendor(sd.Discrete([0.5 * size + 0.5, size + 0.5, 1.5 * size]))
    model.order.domain = pyo.NonNegativeIntegers
    solution = sd.solve(model)
    assert solution.status == "converged"
    assert solution.decision["order"] == round(solution.decision["order"])
    for bound in (solution.lower, solution.upper):
        assert bound.value == pytest.approx(7 / 6 * size + 5 / 6, rel=2e-6)


@pytest.mark.parametrize("big", [1e3, 1e9, 1e10])
@pytest.mark.parametrize("linked", ["order", "sold"])
@pytest.mark.parametrize("charge", [0.5, 2])
@pytest.mark.parametrize(("nodes", "dense_rows"), [(0, 900), (5000, 900), (5000, 0)])
def test_nothing_leaks_through_a_big_m(big, linked, charge, nodes, dense_rows, monkeypatch):
    monkeypatch.setattr("pyomo_sd.engine.recourse.oracle.DENSE_ROWS", dense_rows)
    monkeypatch.setattr("pyomo_sd.engine.exact.branching.branch_and_benders._MOST_STEPS", 500)
    monkeypatch.setattr("pyomo_sd.engine.exact.branching.branch_and_cut._NODES", nodes)
    model = newsvendor(sd.Discrete([0.5, 1, 1.5]))
    model.is_open = pyo.Var(within=pyo.Binary)
    model.link = pyo.Constraint(expr=model.component(linked) <= big * model.is_open)
    model.profit.expr -= charge * model.is_open
    sd.first_stage(model, model.is_open)
    solution = sd.solve(model)
    assert solution.objective.value == pytest.approx(max(7 / 6 - charge, 0), abs=1e-5)
    assert solution.decision["is_open"] == (charge < 1)
