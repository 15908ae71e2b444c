"""The check is given wrong duals, rays and solutions on purpose, and catches them."""

import dataclasses
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_sd as sd
from pyomo_sd.api.registry import METHODS
from pyomo_sd.engine.check.duality import dual_bound, farkas_proof
from pyomo_sd.engine.check.feasibility import checked
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers import lattice
from pyomo_sd.engine.solvers.highs import HighsProgram, MixedIntegerProgram
from pyomo_sd.engine.solvers.polyhedron import Polyhedron


def region(rows, row_lower, row_upper, upper):
    limits = np.array(row_lower, float), np.array(row_upper, float)
    matrix = sparse.csr_array(np.array(rows, float))
    return Polyhedron(np.zeros(len(upper)), np.array(upper, float), matrix, *limits).for_check()


@pytest.mark.parametrize(
    ("dual", "upper", "bound"),
    [
        (3.0, 10.0, 15.0 - 3),  # the true one: two units at 3 and three at 2
        (3.5, 10.0, 17.5 - 4.5 - 5),  # too high, which each variable's range pays for
        (3.5, math.inf, -math.inf),
        (-1.0, math.inf, 0.0),  # of the wrong sign
    ],
)
def test_a_wrong_dual_is_charged_at_its_variables_ranges(dual, upper, bound):
    constraints = region([[1, 1]], [5], [math.inf], [3, upper])
    assert dual_bound(np.array([2.0, 3.0]), constraints, np.array([dual])).value == bound


@pytest.mark.parametrize("unit", [2.0**-60, 1.0, 2.0**60])
def test_an_error_is_the_same_in_any_units(unit):
    gate = region([[1 / unit, -1e8]], [-math.inf], [0], [8 * unit, 1])
    assert checked(gate, np.array([1e-12 * unit, 0.0])).error == 1
    assert checked(gate, np.array([8 * unit, 8e-8])).error <= 1e-15


def test_a_ray_proves_only_what_is_so():
    assert farkas_proof(region([[1, 1]], [5], [math.inf], [3, 1]), np.ones(1)).value == 1
    # The second variable's coefficient is too small for a solver to see, and is enough.
    assert farkas_proof(region([[1, 1e-13]], [5], [math.inf], [3, 1e14]), np.ones(1)) is None


def stall(domain=pyo.Reals, big=None):
    """Its best order is 30, and earns 5 * 80 / 3 - 2 * 30."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=0, mutable=True)
    m.order, m.sold = pyo.Var(bounds=(0, 90), within=domain), pyo.Var(bounds=(0, None))
    m.stock, m.market = (
        pyo.Constraint(expr=m.sold <= m.order),
        pyo.Constraint(expr=m.sold <= m.demand),
    )
    if big:
        m.licence = pyo.Var(bounds=(0, 1))
        m.licensed = pyo.Constraint(expr=m.order <= big * m.licence)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    sd.first_stage(m, m.order, *[m.licence] if big else [])
    sd.uncertain(m.demand, sd.Discrete([20, 30, 70]))
    return m


BEST = 5 * 80 / 3 - 2 * 30


def sides(found):
    return found.lower.value, found.upper.value


@pytest.mark.parametrize("method", ["auto", "bounding", "ef"])
def test_wrong_duals_from_highs_never_cut_off_the_optimum(method, monkeypatch):
    true_answer = HighsProgram.primal_and_duals

    def flattering(program):
        x, duals = true_answer(program)
        return x, duals * (1 + 0.3 * np.cos(np.arange(len(duals))))

    monkeypatch.setattr(HighsProgram, "primal_and_duals", flattering)
    monkeypatch.setattr(HighsProgram, "objective", property(lambda program: 1e9))
    found = sd.solve(stall(), method, load_recourse=False)
    assert found.upper is None or found.upper.value >= BEST - 1e-9
    assert found.status != "converged" or sides(found) == pytest.approx((BEST, BEST))


def test_a_false_verdict_from_highs_is_not_passed_on(monkeypatch):
    monkeypatch.setattr(HighsProgram, "_run", lambda program: "infeasible")
    found = sd.solve(stall(), load_recourse=False)
    assert (found.status, found.objective.kind, found.upper) == (
        "iteration_limit",
        "estimate",
        None,
    )


def test_bounds_that_cross_send_the_problem_to_the_extensive_form(monkeypatch):
    solve = Oracle._solve

    def too_cheap(oracle, *given, **named):
        batch = solve(oracle, *given, **named)
        batch.values[:] -= 1
        return batch

    monkeypatch.setattr(Oracle, "_solve", too_cheap)
    found = sd.solve(stall())
    assert (found.status, sides(found)) == ("converged", pytest.approx((BEST, BEST)))
    assert "unscaled extensive form" in found.notes[0]


def test_a_decision_that_breaks_a_row_gets_only_an_estimate(monkeypatch):
    method = METHODS["compromise"]

    def unlicensed(context, options):
        found = method.search(context, options)
        return dataclasses.replace(found, point=found.point * [1, 1, 0])

    monkeypatch.setitem(METHODS, "compromise", dataclasses.replace(method, search=unlicensed))
    monkeypatch.setattr("pyomo_sd.methods.fallback.holds_all_outcomes", lambda context: False)
    found = sd.solve(stall(big=1e8))
    assert (found.status, found.objective.kind) == ("iteration_limit", "estimate")
    assert all("licensed" in note for note in found.notes)


@pytest.mark.parametrize("is_small", [True, False])
def test_highs_word_on_integers_is_not_taken_when_small_or_beside_a_big_m(is_small, monkeypatch):
    monkeypatch.setattr(MixedIntegerProgram, "proven_bound", property(lambda program: 1e3))
    if not is_small:
        monkeypatch.setattr(lattice, "_FIRST_WORK", 0)
    found = sd.solve(stall(pyo.Integers, big=None if is_small else 1e8), "ef")
    assert (found.status, sides(found)) == ("converged", pytest.approx((BEST, BEST)))


def market(price=0.01, capacity=0.3):
    """A need of 1000, met at a price or else at 0.02; and a sale of at most a capacity."""
    m = pyo.ConcreteModel()
    m.price, m.capacity = (pyo.Param(initialize=1, mutable=True) for _ in range(2))
    m.stall, m.sold = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.bought, m.made = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.bought + m.made >= 1000)
    m.room = pyo.Constraint(expr=m.sold <= m.capacity)
    m.open = pyo.Constraint(expr=m.sold <= m.stall)
    m.cost = pyo.Objective(expr=m.stall - 1000 * m.sold + m.price * m.bought + 0.02 * m.made)
    sd.first_stage(m, m.stall)
    for parameter, usual, other in ((m.price, 0.01, price), (m.capacity, 0.3, capacity)):
        sd.uncertain(parameter, sd.Discrete([usual, other]))
    return m


@pytest.mark.parametrize("method", ["auto", "ef", "bounding", "sddp"])
@pytest.mark.parametrize(
    ("huge", "optimum"),
    [({"price": 1e12}, 15 - 299.7), ({"price": 1e15}, 15 - 299.7), ({"capacity": 1e15}, 10 - 649)],
)
def test_one_huge_outcome_leaves_the_others_their_digits(method, huge, optimum):
    found = sd.solve(market(**huge), method, gap=1e-8)
    assert (found.status, sides(found)) == ("converged", pytest.approx((optimum,) * 2, rel=1e-8))
