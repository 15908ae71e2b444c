"""Sequential bounding: every bound holds, at every round."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import substitution
from newsvendors import best_profit, expected_profit, lognormal, newsvendor
from scipy import integrate, stats

import pyomo_sd as sd


def holds(solution, value, slack=1e-9):
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    return (
        solution.lower.value - slack * abs(value)
        <= value
        <= solution.upper.value + slack * abs(value)
    )


def optimal_profit(demand):
    """Five times the integral of the quantiles up to the critical ratio."""
    return 5 * integrate.quad(demand.ppf, 0, 0.4, epsabs=1e-10, epsrel=1e-11)[0]


def forgiving(demand):
    """A negative demand is a return, so that every outcome has a recourse."""
    model = newsvendor(demand)
    model.sold.domain = pyo.Reals
    return model


@pytest.mark.parametrize(
    "demand",
    [
        stats.norm(100, 40),
        lognormal(0.8),
        stats.uniform(20, 130),
        stats.gamma(0.7, 5, scale=90),
        stats.expon(scale=70),
        stats.chi2(df=9),
        stats.truncnorm(-1, 3, loc=100, scale=50),
        stats.truncexpon(2, scale=80),
        stats.halfnorm(10, 50),
        stats.beta(2, 5, scale=300),
        stats.weibull_min(0.8, scale=90),
        stats.triang(0.3, 20, 200),
        stats.t(3, 100, 20),
        stats.pareto(2.5, scale=60),
    ],
)
def test_a_newsvendor_closes_on_its_closed_form(demand):
    solution = sd.solve(forgiving(demand), "bounding", gap=1e-6)
    assert (solution.status, solution.relative_gap <= 1e-6) == ("converged", True)
    assert holds(solution, optimal_profit(demand))


def test_quadrature_needs_a_bounded_slope_in_one_direction_only():
    demand = stats.weibull_min(2, scale=90)
    solution = sd.solve(newsvendor(demand), "bounding", gap=1e-6)
    assert solution.status == "converged"
    assert holds(solution, optimal_profit(demand))


@pytest.mark.parametrize(
    "demand", [stats.poisson(30), stats.nbinom(3, 0.01, loc=5), stats.binom(50_000, 0.3)]
)
def test_counts_without_end(demand):
    order = demand.ppf(0.4)
    optimum = 5 * demand.sf(np.arange(order)).sum() - 3 * order
    solution = sd.solve(newsvendor(demand), "bounding", gap=1e-7)
    assert solution.status == "converged"
    assert holds(solution, optimum)


def test_the_tail_of_a_count_is_not_cut_off():
    model = newsvendor(stats.poisson(3))
    model.market.set_value(model.sold == model.demand)
    solution = sd.solve(model, "bounding", gap=1e-12)
    assert solution.lower is None
    assert "demand allows no lower bound" in solution.notes[0]


def test_a_cell_with_one_basis_has_no_error():
    model = substitution.scenario_creator(products=12)
    model.link.deactivate()
    plenty = {"made": dict.fromkeys(model.made, 100), "set_up": dict.fromkeys(model.made, 1)}
    found = sd.evaluate(model, plenty, "bounding", cells=1, gap=1e-9)
    unit_costs = sum(1 + (12 - i) / 12 for i in range(1, 13))
    assert found.status == "converged"
    assert holds(found, unit_costs * (100 + 0.1 * 100 + 20))


def test_many_coordinates_are_restricted_into_blocks():
    model = substitution.scenario_creator(products=9)
    decision = {"made": dict.fromkeys(model.made, 60), "set_up": dict.fromkeys(model.made, 1)}
    truth = sd.evaluate(model, decision).objective.value
    own, plain = (
        sd.evaluate(model, decision, "bounding", rule=r, cells=64) for r in ("best", "global")
    )
    assert holds(own, truth)
    assert own.upper.value - truth < (plain.upper.value - truth) / 2


def test_correlated_normals():
    model = forgiving(stats.norm(0, 1e-9))
    model.parts = pyo.Param([1, 2], mutable=True)
    model.market.set_value(model.sold <= model.demand + model.parts[1] + 2 * model.parts[2])
    sd.uncertain(model.parts, stats.multivariate_normal([60, 20], [[100, -30], [-30, 36]]))
    solution = pyo.SolverFactory("sd_bounding").solve(model).sd
    assert solution.status == "converged"
    assert holds(solution, optimal_profit(stats.norm(100, math.sqrt(124))))


@pytest.mark.parametrize(
    ("name", "gap", "optimum", "slack"),
    [
        ("pgp2", 1e-6, 447.3243, 2e-7),
        ("cep", 1e-6, 355158.3, 2e-7),
        ("lands3", 1e-4, 225.6296, 1e-6),
    ],
)
def test_public_instances(instance, name, gap, optimum, slack):
    solution = sd.solve(instance(name), "bounding", gap=gap)
    assert (solution.status, solution.relative_gap <= gap) == ("converged", True)
    assert holds(solution, optimum, slack)


@pytest.mark.parametrize("cells", [1, 2, 5, 100])
@pytest.mark.parametrize(
    ("price", "mean"), [(stats.expon(), 1 - math.exp(-1)), (stats.norm(1), 1 - stats.norm.pdf(0))]
)
def test_the_cheaper_of_a_fixed_and_an_unbounded_price(price, mean, cells):
    m = pyo.ConcreteModel()
    m.price, m.idle, m.share = (
        pyo.Param(mutable=True),
        pyo.Var(bounds=(0, 1)),
        pyo.Var(bounds=(0, 1)),
    )
    m.cost = pyo.Objective(expr=m.price * m.share + 1 - m.share)
    sd.first_stage(m, m.idle)
    sd.uncertain(m.price, price)
    solution = sd.solve(m, "bounding", cells=cells)
    assert holds(solution, mean)
    assert solution.gap <= 2 / cells


def test_any_decision_can_be_bounded():
    found = sd.evaluate(newsvendor(), {"order": 120}, method="bounding", gap=1e-7)
    assert found.status == "converged"
    assert holds(found, expected_profit(120, 0.3))
    assert found.upper.value - found.lower.value <= 1e-7 * found.upper.value


def test_a_limit_leaves_valid_bounds():
    model = substitution.scenario_creator(products=4, demand="normal")
    solution = sd.solve(model, "bounding", cells=16)
    assert (solution.status, solution.details.cells) == ("iteration_limit", 16)
    assert holds(solution, sd.evaluate(model, solution).objective.value, 0)


def test_independent_items_need_few_cells():
    model = substitution.scenario_creator(products=25, demand="lognormal", capacitated=True)
    solution = sd.solve(model, "bounding", gap=1e-5)
    assert (solution.status, solution.details.cells < 1000) == ("converged", True)
    found = sd.evaluate(model, solution).objective
    assert holds(solution, found.value, found.half_width / found.value)


def test_an_unbounded_dual_on_an_unbounded_support_leaves_one_side():
    solution = sd.solve(newsvendor(stats.norm(100, 10)), "bounding")
    assert solution.lower is None
    assert solution.upper.value >= optimal_profit(stats.norm(100, 10))
    assert "demand allows no lower bound" in solution.notes[0]
    assert "market" in solution.notes[0]


def test_an_unbounded_variable_under_an_unbounded_price_leaves_one_side():
    model = newsvendor()
    model.price = pyo.Param(mutable=True)
    model.profit.set_value(model.price * model.sold - 3 * model.order)
    sd.uncertain(model.price, stats.gamma(50, scale=0.1))
    solution = sd.solve(model, "bounding", cells=500)
    assert solution.upper is None
    assert 0.9 * best_profit(0.3) < solution.lower.value <= best_profit(0.3)
    assert "prices sold" in solution.notes[0]
    model.order.setub(1000)
    assert holds(sd.solve(model, "bounding"), best_profit(0.3))


@pytest.mark.parametrize(
    ("demand", "expression", "message"),
    [
        (lambda rng, n: rng.random(n), lambda d: d, "distribution of demand"),
        (stats.skellam(30, 2), lambda d: d, "distribution of demand"),
        (stats.uniform(), lambda d: d * d, "nonlinear function of the continuous demand"),
    ],
)
def test_what_cannot_be_bounded_is_refused(demand, expression, message):
    model = newsvendor(demand)
    model.market.set_value(model.sold <= expression(model.demand))
    with pytest.raises(sd.Error, match=f"{message}.*Use sd_compromise"):
        sd.solve(model, "bounding")


def test_the_user_may_vouch_for_bounds():
    model = forgiving(stats.norm(100, 10))
    model.sold.setlb(-1e6)
    assert sd.solve(model, "bounding", rule="global", cells=4).lower is None
    solution = sd.solve(model, "bounding", rule="global", gap=1e-3, dual_bounds={"market": (0, 5)})
    assert holds(solution, optimal_profit(stats.norm(100, 10)))
    assert (solution.status, "only if" in solution.notes[0]) == ("converged", True)
    with pytest.raises(sd.Error, match="Did you mean 'market'"):
        sd.solve(model, "bounding", dual_bounds={"markt": (0, 5)})


@pytest.mark.parametrize(
    "rule", ["relaxation", "slackness", "disjunctive", "restricted", "optimized"]
)
def test_each_rule_improves_on_the_global_one(rule):
    model = substitution.scenario_creator(products=2)
    decision = {"made": {1: 70, 2: 60}, "set_up": {1: 1, 2: 1}}
    truth = sd.evaluate(model, decision, "bounding", gap=1e-6).upper.value
    own, plain = (
        sd.evaluate(model, decision, "bounding", rule=r, cells=24) for r in (rule, "global")
    )
    assert truth <= own.upper.value * (1 + 1e-6) < plain.upper.value


def test_a_rule_that_does_not_apply_is_refused():
    with pytest.raises(sd.Error, match="two one-sided variables"):
        sd.solve(substitution.scenario_creator(), "bounding", rule="recursion")
