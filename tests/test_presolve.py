"""Presolve keeps the optimum, the decisions and the prices, and each reduction does its work."""

from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from pyomo.gdp import Disjunction
from random_programs import declared_model, extensive_form
from random_trees import FEATURES as TREE_FEATURES
from random_trees import tree_model, tree_optimum
from reducible_programs import KINDS, reducible_program, reducible_tree
from scipy import optimize, sparse, stats

import pyomo_sd as sd
from pyomo_sd.api.calls import inspect
from pyomo_sd.engine.kernel.propagation import make_system, tighten_bounds, trail_for
from pyomo_sd.presolve.pipeline import presolve, scope_for_duals
from pyomo_sd.uncertainty.formula import evaluate

FEATURES = ["rhs", "technology", "first_rows", "first_cost", "constant", "bounds", "ranges"]
FEATURES += ["maximize", "cost", "recourse", "integer"]
seeds = st.integers(0, 2**32)


def close(value):
    return pytest.approx(value, rel=2e-6, abs=1e-5)


def reduced(model):
    return inspect(model, presolve).program.linear_model


def steps(presolved):
    return {type(step).__name__ for step in presolved.steps}


def shop(demand=None):
    """Order at 3 and sell at 5. The best order is 6, for a cost of -16 / 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=2, mutable=True)
    m.order, m.sold = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, None))
    m.stock, m.queue = (
        pyo.Constraint(expr=m.sold <= m.order),
        pyo.Constraint(expr=m.sold <= m.demand),
    )
    m.cost = pyo.Objective(expr=3 * m.order - 5 * m.sold)
    sd.uncertain(m.demand, demand or sd.Discrete([2, 6, 8]))
    return m


@examples(24)
@given(seeds, st.sets(st.sampled_from(FEATURES)), st.sets(st.sampled_from(KINDS), min_size=1))
def test_reducible_programs_match_the_extensive_form(seed, features, kinds):
    features = features | {"slack"} if seed % 4 else features
    program = reducible_program(seed, features, kinds)
    status, optimum = extensive_form(program)
    model = declared_model(reducible_program(seed, features, kinds, 30 if optimum is None else 1e8))
    solution = sd.solve(model, load_solutions=False)
    assert solution.status == status
    if status == "converged":
        assert [solution.lower.value, solution.upper.value] == close([optimum] * 2)
        assert extensive_form(program, solution.decision)[1] == close(optimum)
        assert sd.evaluate(model, solution).objective.value == close(optimum)


@examples(12)
@given(seeds, st.sets(st.sampled_from(TREE_FEATURES)), st.sampled_from(["ef", "bounding", "sddp"]))
def test_reducible_trees_match_the_extensive_form(seed, features, method):
    program = reducible_tree(seed, features)
    solution = sd.solve(tree_model(program), method, gap=1e-7, load_solutions=False)
    if (optimum := tree_optimum(program)) is None:
        assert solution.status == "infeasible"
    else:
        assert solution.objective.value == close(optimum)
        assert tree_optimum(program, solution.decision) == close(optimum)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("fixed", "FixedVariables"),
        ("sum", "NamedSums"),
        ("big_m", "BigM"),
        ("loose", "LooseBounds"),
    ],
)
def test_the_random_programs_do_get_reduced(kind, name):
    models = (declared_model(reducible_program(k, {"rhs", "slack"}, {kind})) for k in range(10))
    assert sum(name in steps(inspect(model, presolve)) for model in models) >= 5


@examples(60)
@given(seeds)
def test_propagation_keeps_a_feasible_point_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    spacing = 10.0 ** rng.integers(-9, 9, 6) * rng.integers(0, 2, 6)
    units = np.where(spacing, spacing, 10.0 ** rng.integers(-9, 9, 6))
    point = units * np.where(spacing, rng.integers(0, 3, 6), rng.random(6))
    matrix = rng.normal(size=(5, 6)) * (rng.random((5, 6)) < 0.4) / units
    matrix *= 10.0 ** rng.integers(-9, 9, (5, 1))
    exact = [sum(Fraction(a) * Fraction(x) for a, x in zip(r, point, strict=True)) for r in matrix]
    sides = np.array(exact, float)
    bounds = np.where(rng.random((2, 6)) < 0.8, np.outer([0, 2], units), [[-np.inf], [np.inf]])
    system = make_system(sparse.csr_array(matrix), (sides, sides), bounds, spacing)
    assert tighten_bounds(system, trail_for(system))
    assert np.all((system.lower <= point) & (point <= system.upper))


def test_a_fixed_binary_takes_along_what_it_switches():
    m = shop()
    m.rush, m.extra, m.fee = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, None)), pyo.Var()
    m.rare, m.switch = (
        pyo.Constraint(expr=m.rush <= 0.05),
        pyo.Constraint(expr=m.extra <= 1e8 * m.rush),
    )
    m.tariff = pyo.Constraint(expr=2 * m.fee == 3 + m.extra)
    m.cost.expr += m.fee - m.extra + (m.order - 4 * m.fee) ** 2
    sd.first_stage(m, m.rush, m.order, m.fee)
    assert (set(reduced(m).columns), set(reduced(m).rows)) == (
        {"order", "sold"},
        {"stock", "queue"},
    )
    solution = sd.solve(m, warmstart={"rush": 1, "order": 3})
    assert list(solution.decision.items()) == [("rush", 0), ("order", close(6)), ("fee", 1.5)]
    assert solution.objective.value == close(1.5 - 16 / 3)


@pytest.mark.parametrize("method", ["compromise", "sd", "bounding", "sddp", "ef"])
def test_every_variable_may_be_fixed_also_at_a_random_cost(method):
    m = shop()
    m.order.bounds, m.sold.bounds = (4, 4), (2, 2)
    m.cost.expr += m.demand * m.sold
    sd.first_stage(m, m.order)
    assert method == "sddp" or not reduced(m).rows
    solution = sd.solve(m, method)
    assert (solution.decision, solution.objective.value) == ({"order": 4}, close(2 + 32 / 3))


def test_rounding_error_is_no_contradiction():
    m = shop()
    m.trays, m.spare = pyo.Var(within=pyo.Integers, bounds=(3, None)), pyo.Var(bounds=(0, None))
    m.shelf = pyo.Constraint(expr=0.1 * m.trays + m.spare <= 0.3)
    sd.first_stage(m, m.order, m.trays)
    assert set(reduced(m).columns) == {"order", "sold"}
    assert sd.solve(m).decision["trays"] == 3


@pytest.mark.parametrize(
    ("rule", "coefficient", "rhs"),
    [
        (lambda m: m.sold <= 1e8 * m.open, -8, 0),
        (lambda m: m.sold <= 5.1 + 1e9 * (1 - m.open), 2.9, 8),
        (lambda m: 1e8 * m.open - m.sold >= -1, 7, -1),
    ],
)
def test_a_big_m_shrinks_to_what_the_greatest_outcome_needs(rule, coefficient, rhs):
    m = shop()
    m.open = pyo.Var(within=pyo.Binary)
    m.switch = pyo.Constraint(rule=rule)
    sd.first_stage(m, m.order, m.open)
    row = reduced(m).rows["switch"]
    assert (row.coefficients["open"], row.rhs) == (coefficient, rhs)


def test_an_unbounded_outcome_leaves_only_the_variables_bounds_to_shrink_a_big_m():
    m = shop(stats.lognorm(0.3, scale=5))
    m.open = pyo.Var(within=pyo.Binary)
    m.switch = pyo.Constraint(expr=m.sold <= 1e8 * m.open)
    sd.first_stage(m, m.order, m.open)
    assert reduced(m).rows["switch"].coefficients["open"] == -20


def test_a_named_sum_leaves_the_program_that_has_no_such_name():
    def written(with_totals):
        m = shop()
        m.gift, m.total, m.bill = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None)), pyo.Var()
        total, bill = m.sold + m.gift, m.demand * m.gift
        if with_totals:
            m.adding, m.billing = (
                pyo.Constraint(expr=e) for e in (m.total == total, m.bill == bill)
            )
            total, bill = m.total, m.bill
        m.stock.set_value(total <= m.order)
        m.cost.expr -= bill
        sd.first_stage(m, m.order)
        return reduced(m)

    plain, named = written(False), written(True)
    assert named.rows == plain.rows
    assert {k: one.lower for k, one in named.columns.items()} == {"order": 0, "sold": 0, "gift": 0}
    for model in (plain, named):
        assert evaluate(model.columns["gift"].cost, np.array([[7.0]])) == -7


def test_a_sum_in_the_first_stage_keeps_its_value_and_its_range():
    m = shop(stats.lognorm(0.3, scale=5))
    m.outlay = pyo.Var()
    m.paying = pyo.Constraint(expr=m.outlay == 3 * m.order + 1)
    m.cost.expr = m.outlay - 5 * m.sold
    sd.first_stage(m, m.outlay, m.order)
    assert "outlay" not in reduced(m).columns
    solution = sd.solve(m, samples=16, replications=4, evaluation_samples=64)
    assert solution.decision["outlay"] == close(3 * solution.decision["order"] + 1)
    assert solution.ranges["outlay"] == close([3 * x + 1 for x in solution.ranges["order"]])


def test_the_prices_of_removed_rows_and_variables_are_those_of_the_extensive_form():
    m = shop()
    m.outlay, m.rent, m.floor = pyo.Var(), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(2, 2))
    m.lease = pyo.Constraint(expr=2 * m.rent == 3 * m.floor)
    m.paying = pyo.Constraint(expr=m.outlay == 3 * m.order + m.rent)
    m.budget = pyo.Constraint(expr=m.outlay + m.floor <= 17)
    m.cost.expr = m.outlay + m.floor - 5 * m.sold
    sd.first_stage(m, m.outlay, m.rent, m.floor, m.order)
    presolved = inspect(m, lambda program: presolve(program, scope_for_duals(program)))
    assert presolved.program.first.columns == ("order",)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    sd.solve(m)
    whole = optimize.linprog(
        [1, 0, 1, 0, *[-5 / 3] * 3],
        np.vstack([[1, 0, 1, 0, 0, 0, 0], np.column_stack([[[0, 0, 0, -1]] * 3, np.eye(3)])]),
        [17, 0, 0, 0],
        [[0, 2, -3, 0, 0, 0, 0], [1, -1, 0, -3, 0, 0, 0]],
        [0, 0],
        [(None, None), (0, None), (2, 2), (0, 20), (0, 2), (0, 6), (0, 8)],
    )
    duals = [*whole.eqlin.marginals, whole.ineqlin.marginals[0]]
    assert [m.dual[row] for row in (m.lease, m.paying, m.budget)] == close(duals)
    reduced_costs = (whole.lower.marginals + whole.upper.marginals)[:4]
    assert [m.rc[x] for x in (m.outlay, m.rent, m.floor, m.order)] == close(reduced_costs)


def test_an_infeasible_program_is_explained_by_the_users_own_rows():
    m = shop()
    m.total, m.order.bounds = pyo.Var(), (0, 7)
    m.adding, m.promise = (
        pyo.Constraint(expr=m.total == m.sold),
        pyo.Constraint(expr=m.total >= m.demand),
    )
    sd.first_stage(m, m.order)
    assert "adding" not in reduced(m).rows
    for found in (sd.solve(m), sd.evaluate(m, {"order": 7})):
        assert found.status == "infeasible"
        assert "adding" in " ".join(found.notes)


def test_a_decision_that_presolve_rules_out_is_evaluated_as_infeasible():
    m = shop()
    m.open, m.sold.bounds = pyo.Var(within=pyo.Binary), (1, None)
    m.switch = pyo.Constraint(expr=m.sold <= 1000 * m.open)
    sd.first_stage(m, m.order, m.open)
    assert "open" not in reduced(m).columns
    assert sd.evaluate(m, {"order": 6, "open": 0}).status == "infeasible"
    assert sd.evaluate(m, {"order": 6, "open": 1}).objective.value == close(-16 / 3)


def test_a_policy_serves_states_and_outcomes_that_the_model_rules_out():
    m = shop()
    m.open, m.gift = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(1, 1))
    m.switch, m.plan = (
        pyo.Constraint(expr=m.sold <= 1e8 * m.open),
        pyo.Constraint(expr=m.order == 4),
    )
    m.cost.expr += m.open + m.gift
    sd.first_stage(m, m.order)
    policy = sd.solve(m, "sddp").policy
    assert policy.decide(2, {"order": 15}, {"demand": 12}) == close(
        {"sold": 12, "open": 1, "gift": 1}
    )


def test_a_constructs_big_m_follows_an_unbounded_outcome_through_several_rows():
    m = shop(stats.norm(50, 1))
    m.order.bounds, m.gift = (0, None), pyo.Var(bounds=(0, None))
    m.giving = pyo.Constraint(expr=2 * m.gift <= m.sold)
    m.either = Disjunction(expr=[[m.gift <= 1], [m.gift >= 3]])
    m.cost.expr -= m.gift
    sd.first_stage(m, m.order)
    found = sd.recourse(m, {"order": 1000}, {"demand": 400})
    assert found.variables["gift"] == close(200)
