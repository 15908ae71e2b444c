"""Costs so small, or outcomes so rare, that a solver's absolute tolerances would hide them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_sd as sd


def small_newsvendor(money, goods, count, stages=2, domain=pyo.Reals):
    demands = goods * np.linspace(100, 1000, count)
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.order = pyo.Var(bounds=(0, 2000 * goods), within=domain)
    m.shipped, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(expr=m.shipped <= m.order)
    m.shelf = pyo.Constraint(expr=m.sold <= m.shipped)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    m.profit = pyo.Objective(expr=money * (50 * m.sold - 27 * m.order + goods), sense=pyo.maximize)
    sd.stages(m, *[m.order, m.shipped][: stages - 1])
    sd.uncertain(m.demand, sd.Discrete(list(demands)), stage=stages)
    profits = [50 * np.minimum(order, demands).mean() - 27 * order for order in demands]
    return m, money * (max(profits) + goods)


@pytest.mark.parametrize(("money", "goods"), [(1e-10, 1e3), (1e6, 1e-11)])
@pytest.mark.parametrize(
    ("stages", "method", "options"),
    [
        (2, "ef", {}),
        (2, "ph", {"gap": 0.01}),
        (2, "lshaped", {}),
        (3, "ef", {"solver": "appsi_highs"}),
        (3, "ph", {"gap": 0.01}),
    ],
)
def test_other_solvers_see_small_numbers(money, goods, stages, method, options):
    if method == "lshaped":
        pytest.importorskip("mpi4py")
    model, optimum = small_newsvendor(money, goods, 4, stages)
    found = sd.solve(model, method, **options)
    assert found.status == "converged"
    assert found.lower.value <= optimum * (1 + 1e-7)
    assert found.upper.value >= optimum * (1 - 1e-7)
    assert found.relative_gap <= options.get("gap", 1e-6)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_small_costs_times_small_probabilities_still_count(domain):
    model, optimum = small_newsvendor(1e-9, 1e3, 101, domain=domain)
    found = sd.solve(model, "ef")
    assert (found.lower.value, found.upper.value) == pytest.approx((optimum, optimum), rel=2e-6)


def rare_demand(chance, stages):
    """It is 1, or one over the chance. A tenth of it costs 3, and the rest 1."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.x, m.w = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 1))
    m.dear, m.cheap = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.x + m.w + m.dear + m.cheap >= m.demand)
    m.quota = pyo.Constraint(expr=m.cheap <= 0.9 * m.demand)
    m.cost = pyo.Objective(expr=m.x + 2 * m.w + 3 * m.dear + m.cheap)
    sd.stages(m, *[m.x, m.w][: stages - 1])
    sd.uncertain(m.demand, sd.Discrete([1, 1 / chance], [1 - chance, chance]), stage=stages)
    return m


@pytest.mark.parametrize("chance", [1e-8, 1e-10, 2e-12])
@pytest.mark.parametrize(("stages", "method"), [(2, "ef"), (3, "ef"), (3, "bounding")])
def test_a_rare_and_huge_outcome_counts(chance, stages, method):
    found = sd.solve(rare_demand(chance, stages), method)
    assert (found.lower.value, found.upper.value) == pytest.approx((2.2, 2.2), rel=1e-5)


def test_an_outcome_near_the_rounding_of_one_still_counts():
    found = sd.solve(rare_demand(1e-14, 3), "ef")
    assert (found.lower.value, found.upper.value) == pytest.approx((2.2, 2.2), rel=1e-5)


@pytest.mark.parametrize("chance", [1e-8, 1e-10])
@pytest.mark.parametrize(("stages", "method"), [(2, "ef"), (3, "ef"), (3, "bounding")])
def test_a_rare_price_on_a_huge_capacity_counts(chance, stages, method):
    m = pyo.ConcreteModel()
    m.demand, m.price = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.x, m.w = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 1))
    m.y, m.z = pyo.Var(bounds=(0, None)), pyo.Var([0, 1], bounds=(0, None))
    m.capacity = pyo.Constraint([0, 1], rule=lambda m, k: m.z[k] + 2 * m.z[1 - k] <= 1e7)
    m.cover = pyo.Constraint(expr=m.x + m.y >= m.demand)
    m.cost = pyo.Objective(expr=m.x + 3 * m.y + m.price * (m.z[0] + m.z[1]) + m.w)
    sd.stages(m, *[m.x, [m.y, m.z], m.w][:stages])
    sd.uncertain(m.demand, sd.Discrete([1, 2]), stage=2)
    sd.uncertain(m.price, sd.Discrete([1, -1], [1 - chance, chance]), stage=2)
    found, optimum = sd.solve(m, method), 2 - chance * 2e7 / 3
    assert (found.lower.value, found.upper.value) == pytest.approx((optimum, optimum), rel=1e-5)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_huge_bound_beside_integers_is_kept_where_it_binds(sense):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 3), within=pyo.Integers), pyo.Var(bounds=(-1e9, 1e8))
    m.cover = pyo.Constraint(expr=(-1e9, m.x + m.y - m.demand, 1e12))
    m.cost = pyo.Objective(expr=2 * m.x + m.y, sense=sense)
    sd.first_stage(m, m.x)
    sd.uncertain(m.demand, sd.Discrete([1, 2]))
    optimum = -1e9 + 1.5 if sense == pyo.minimize else 1e8 + 6
    assert sd.solve(m, "ef", abs_gap=0.1).objective.value == pytest.approx(optimum, abs=0.2)


@pytest.mark.parametrize("ends", [(38, 39), (-40, -39)])
def test_a_normal_that_is_cut_far_in_its_tail(ends):
    law, m = stats.truncnorm(*ends), pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.x, m.y = pyo.Var(), pyo.Var([0, 1], bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.x + m.y[0] - m.y[1] == m.demand)
    m.cost = pyo.Objective(expr=4 * m.y[0] + m.y[1])
    sd.first_stage(m, m.x)
    sd.uncertain(m.demand, law)
    short = law.ppf((np.arange(20_000) + 0.5) / 20_000) - law.ppf(0.8)
    optimum, found = np.maximum(4 * short, -short).mean(), sd.solve(m, "bounding", gap=0.01)
    assert found.lower.value - 1e-4 <= optimum <= found.upper.value + 1e-4
