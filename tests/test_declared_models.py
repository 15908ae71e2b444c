"""What a declared model means, checked against closed forms."""

import math
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from newsvendors import best_profit, encloses, newsvendor, undeclared
from scipy import stats

import pyomo_sd as sd


def expectation(expression, distribution, index=(0,), **options):
    """The mean of `expression(p)`, by way of a second stage that must equal it."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(index, mutable=True, initialize=1.0)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var()
    m.row = pyo.Constraint(expr=m.y == expression(m.p))
    m.cost = pyo.Objective(expr=m.y)
    sd.first_stage(m, m.x)
    sd.uncertain(m.p, distribution)
    return sd.evaluate(m, {m.x.name: 0}, confidence=0.999, **options).objective


@pytest.mark.parametrize(
    ("distribution", "mean", "kind"),
    [
        (stats.norm(3, 2), 3, "statistical"),
        (stats.Normal(mu=3, sigma=2), 3, "statistical"),
        (stats.truncate(stats.Normal(), lb=0), math.sqrt(2 / math.pi), "statistical"),
        (stats.Mixture([stats.Normal(mu=1), stats.Normal(mu=5)]), 3, "statistical"),
        (stats.truncate(stats.Normal(mu=3), lb=1, ub=5), 3, "statistical"),
        (stats.poisson(4), 4, "statistical"),
        (stats.binom(10, 0.3, loc=2), 5, "deterministic"),
        (stats.rv_discrete(values=([0.5, 7], [0.5, 0.5]))(loc=1), 4.75, "deterministic"),
        (sd.Discrete([1, 2, 6]), 3, "deterministic"),
        (sd.Discrete(pd.Series([1, 5]), [0.25, 0.75]), 4, "deterministic"),
        (lambda rng, n: rng.exponential(2, n), 2, "statistical"),
    ],
)
def test_each_kind_of_distribution_has_its_mean(distribution, mean, kind):
    found = expectation(lambda p: p[0], distribution)
    assert found.kind == kind
    assert found.half_width < 0.05
    assert found.value == pytest.approx(mean, abs=found.half_width + 1e-9)


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [
        (sd.Discrete([0, 2]), 1),
        (sd.Discrete([[0, 0], [2, 2]]), 2),
        (stats.norm([1, 3], [1, 1]), 3),
        ({"b": stats.uniform(0, 2), "a": sd.Discrete([4, 6])}, 5),
        (stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]]), 2.5),
        (stats.dirichlet([1, 1]), 1 / 6),
        (lambda rng, n: np.repeat(rng.random((n, 1)), 2, axis=1), 1 / 3),
    ],
)
def test_elements_are_independent_unless_drawn_jointly(distribution, mean):
    found = expectation(lambda p: p["a"] * p["b"], distribution, ["a", "b"])
    assert found.value == pytest.approx(mean, abs=found.half_width + 1e-9)


def test_a_data_frame_is_matched_by_label():
    history = pd.DataFrame({"day": ["mon", "tue"], "b": [10, 20], "a": [1, 2]})
    found = expectation(lambda p: p["a"] - p["b"], sd.Discrete(history), ["a", "b"])
    assert found.value == pytest.approx(-13.5)


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        (lambda p: pyo.exp(p[0]) / (1 + p[0] ** 2), lambda v: np.exp(v) / (1 + v**2)),
        (lambda p: abs(p[0] - 2) * pyo.sqrt(p[0]), lambda v: abs(v - 2) * np.sqrt(v)),
        (lambda p: pyo.Expr_if(p[0] >= 2, 10 * p[0], -1), lambda v: np.where(v >= 2, 10 * v, -1)),
        (lambda p: pyo.Expr_if(pyo.inequality(1, p[0], 4, strict=True), 1, 0), lambda v: v == 2),
    ],
)
def test_a_coefficient_may_be_any_expression(expression, function):
    values = np.array([1.0, 2.0, 4.0])
    assert expectation(expression, sd.Discrete(values)).value == pytest.approx(
        function(values).mean()
    )


def test_the_newsvendor_reaches_its_closed_form():
    model = newsvendor()
    solution = sd.solve(model, gap=1e-3, seed=1)
    assert solution.status == "converged"
    assert solution.relative_gap <= 1e-3
    assert encloses(solution, best_profit(0.3))
    assert model.order.value == solution.decision["order"] == pytest.approx(92.68, abs=1.5)


def test_only_the_first_stage_values_change():
    model = newsvendor(sd.Discrete([50, 150]))
    model.sold.set_value(7)
    before = [component.name for component in model.component_objects()]
    sd.solve(model, load_recourse=False)
    assert (model.order.value, model.sold.value, model.demand.value) == (50, 7, 100)
    assert [component.name for component in model.component_objects()] == before


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_declarations_survive_copying(copy):
    original = newsvendor(sd.Discrete([50, 150]))
    model = copy(original)
    assert sd.solve(model).objective.value == pytest.approx(100)
    assert (model.order.value, original.order.value) == (50, None)


def test_blocks_fixed_variables_and_inactive_parts():
    m = pyo.ConcreteModel()
    m.shop = pyo.Block([1, 2])
    for number, demands in ((1, [50, 150]), (2, [10, 30])):
        m.shop[number].inner = newsvendor(sd.Discrete(demands))
        m.shop[number].inner.profit.deactivate()
    m.bonus = pyo.Var(initialize=2)
    m.bonus.fix()
    m.off = pyo.Constraint(expr=m.shop[1].inner.order <= 1)
    m.off.deactivate()
    m.total = pyo.Objective(expr=7 - m.bonus * sum(b.inner.profit.expr for b in m.shop.values()))
    m.shop[2].inner.order.fix(30)
    solution = sd.solve(m)
    assert solution.objective.value == pytest.approx(7 - 2 * (100 + 10))
    assert solution.decision == {"shop[1].inner.order": 50, "shop[2].inner.order": 30}


def test_a_convex_piecewise_cost():
    m = newsvendor(sd.Discrete([50, 150], [0.25, 0.75]))
    m.order.setub(200)
    m.surcharge = pyo.Var()
    points = {"pw_pts": [0, 100, 200], "f_rule": [0, 0, 100], "pw_constr_type": "LB"}
    m.curve = pyo.Piecewise(m.surcharge, m.order, **points)
    m.profit.expr -= m.surcharge
    assert sd.solve(m).objective.value == pytest.approx(137.5)


def test_a_long_chain_of_sums_is_read():
    m = newsvendor(sd.Discrete([50, 150]))
    chain = m.sold
    for _ in range(1500):
        chain = 2 * (0.5 * chain + 0.5) - 1
    m.stock.set_value(chain <= m.order)
    assert sd.solve(m).objective.value == pytest.approx(100)


def test_other_pandas_labels_are_honoured():
    history = pd.DataFrame({"b": [10.0], "a": [1.0]})

    def difference(distribution):
        return expectation(lambda p: p["a"] - p["b"], distribution, ["a", "b"]).value

    assert difference(lambda rng, n: history.sample(n, replace=True, random_state=rng)) == -9
    shuffled = sd.Discrete(history.iloc[0], pd.Series({"a": 0.9, "b": 0.1}))
    assert expectation(lambda p: p[0], shuffled).value == pytest.approx(1.9)


def test_a_kernel_density_is_sampled():
    found = expectation(lambda p: p[0], stats.gaussian_kde([1, 2, 6]))
    assert found.value == pytest.approx(3, abs=found.half_width)


def test_a_reference_to_parameters():
    m = undeclared()
    m.shop = pyo.Block([1, 2])
    for shop in m.shop.values():
        shop.demand = pyo.Param(mutable=True)
    m.demands = pyo.Reference(m.shop[:].demand)
    m.market.set_value(m.sold <= m.shop[1].demand + m.shop[2].demand)
    sd.first_stage(m, m.order)
    sd.uncertain(m.demands, sd.Discrete([10, 20]))
    assert sd.solve(m).objective.value == pytest.approx(47.5)


@pytest.mark.parametrize("penalty", [1e6, 1e13])
def test_a_huge_penalty_keeps_the_bounds_deterministic(penalty):
    m = newsvendor(sd.Discrete([50, 150]))
    m.short = pyo.Var(bounds=(0, None))
    m.served = pyo.Constraint(expr=m.sold + m.short >= m.demand)
    m.profit.expr -= penalty * m.short
    solution = sd.solve(m)
    assert (solution.status, solution.notes) == ("converged", ())
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    assert (solution.lower.value, solution.upper.value) == pytest.approx((50, 50), abs=1e-4)
