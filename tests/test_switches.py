"""Big-Ms on variables that only the objective keeps small."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_sd as sd
from pyomo_sd.engine.solvers import lattice
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.engine.solvers.switches import Switches
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.budget import Budget

DURATIONS = np.array([[4, 9, 3, 7], [6, 2, 11, 5], [10, 8, 4, 3]], float)
WEIGHTS = [2, 1, 4, 3]
SETUP, HOLDING = 90, 1


def machine(big_m):
    """The order of four jobs is chosen before their durations are known."""
    m, jobs = pyo.ConcreteModel(), range(4)
    pairs = list(itertools.combinations(jobs, 2))
    m.duration = pyo.Param(jobs, initialize=1, mutable=True)
    m.before = pyo.Var(pairs, within=pyo.Binary)
    m.start = pyo.Var(jobs, within=pyo.NonNegativeReals)
    m.apart = pyo.ConstraintList()
    for i, j in pairs:
        m.apart.add(m.start[i] + m.duration[i] <= m.start[j] + big_m * (1 - m.before[i, j]))
        m.apart.add(m.start[j] + m.duration[j] <= m.start[i] + big_m * m.before[i, j])
    m.wait = pyo.Objective(expr=sum(WEIGHTS[j] * m.start[j] for j in jobs))
    sd.first_stage(m, m.before)
    sd.uncertain(list(m.duration.values()), sd.Discrete(DURATIONS))
    return m


def least_wait():
    mean = DURATIONS.mean(axis=0)
    return min(
        sum(WEIGHTS[job] * mean[list(order[:k])].sum() for k, job in enumerate(order))
        for order in itertools.permutations(range(4))
    )


def lots(demands, big_m):
    """Lot sizing, whose columns are the setups, the amounts made and the stocks."""
    n = len(demands)
    one, none, zeros = np.eye(n), np.zeros((n, n)), np.zeros(n)
    matrix = np.block([[-big_m * one, one, none], [none, one, np.eye(n, k=-1) - one]])
    region = Polyhedron(
        np.zeros(3 * n),
        np.repeat([1, np.inf, np.inf], n),
        sparse.csr_array(matrix),
        np.append(zeros - np.inf, demands),
        np.append(zeros, demands),
    )
    return Milp(np.repeat([SETUP, 0.0, HOLDING], n), region, np.arange(3 * n) < n, np.ones(3 * n))


def wagner_whitin(demands):
    best = [0.0]
    for end in range(1, len(demands) + 1):
        held = [HOLDING * demands[k:end] @ np.arange(end - k) for k in range(end)]
        best.append(min(np.add(best, held)) + SETUP)
    return best[-1]


@pytest.fixture
def few_checked_nodes(monkeypatch):
    """Only HiGHS can then close a search."""
    monkeypatch.setattr(lattice, "_FIRST_WORK", 0)
    monkeypatch.setattr(lattice, "_MOST_WORK", 0)


@pytest.mark.parametrize("scale", [1, 3000])  # the larger lots do not fit under a moderate M
def test_lot_sizing_closes_once_the_cost_has_shrunk_its_big_ms(few_checked_nodes, scale):
    demands = scale * np.random.default_rng(0).integers(10, 80, 14).astype(float)
    found = lots(demands, 1e9).solve(Budget())
    assert (found.lower, found.value) == pytest.approx((wagner_whitin(demands),) * 2)


def test_either_or_rows_close_too(few_checked_nodes):
    found = sd.solve(machine(1e8), "ef", workers=1)
    assert (found.status, found.notes) == ("converged", ())
    assert (found.lower.value, found.upper.value) == pytest.approx((least_wait(),) * 2)


def test_a_big_m_shrinks_to_what_only_a_linear_program_shows():
    """`y <= 0.99 x` and the cost `x - y <= 10` give `x <= 1000`, far too slowly by propagation."""
    matrix = sparse.csr_array([[-1e8, 1, 0], [0, 0.99, -1]])
    bounds = np.array([0, -np.inf, -np.inf]), np.array([1, np.inf, np.inf])
    region = Polyhedron(*bounds, matrix, np.array([-np.inf, 0]), np.array([0, np.inf]))
    shrunk = Switches(region, np.array([1.0, 0, 0])).shrunk(np.array([0.0, 1, -1]), 10, Budget())
    assert 1000 <= -shrunk.matrix[0, 0] <= 1050


def test_no_claim_needs_no_confirmation():
    assert lots(np.array([5.0, 7.0]), 1e9).confirmed(-math.inf, Budget()) == -math.inf


def test_a_search_whose_bound_passes_its_solution_is_a_fault(monkeypatch):
    crossed = lattice._Found(200.0, 97.0, np.array([1.0, 0, 12, 0, 7, 0]))
    monkeypatch.setattr(lattice.Lattice, "_search", lambda *_: crossed)
    with pytest.raises(NumericalError, match="above the cost"):
        lots(np.array([5.0, 7.0]), 100).solve(Budget())


@pytest.mark.parametrize("big_m", [1e6, 1e7])
def test_sddp_obeys_steep_cuts(big_m):
    found = sd.solve(machine(big_m), "sddp", workers=1, iterations=80)
    assert (found.status, found.notes) == ("converged", ())
    assert found.lower.value == pytest.approx(least_wait())


def test_a_run_that_is_cut_short_names_its_big_m():
    found = sd.solve(machine(1e8), "sddp", workers=1, iterations=2)
    assert found.status == "iteration_limit"
    assert any("big-M in apart[1]" in note and "start[0]" in note for note in found.notes)
    assert "big-M" not in str(sd.solve(machine(100), "sddp", workers=1, iterations=2).notes)


@pytest.mark.parametrize("off", [0, 1])
def test_a_given_decision_cannot_leak_through_a_switch(off):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.switch = pyo.Var(within=pyo.Binary)
    m.made, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.gate = pyo.Constraint(expr=m.made <= 1e9 * (1 - m.switch if off else m.switch))
    m.met = pyo.Constraint(expr=m.made + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.switch + m.made + 9 * m.short)
    sd.first_stage(m, m.switch, m.made)
    sd.uncertain(m.demand, sd.Discrete([30, 50]))
    with pytest.raises(sd.Error, match="puts gate at"):
        sd.evaluate(m, {"switch": abs(off - 5e-8), "made": 40}, workers=1)
    on = sd.evaluate(m, {"switch": abs(1 - off - 5e-8), "made": 40}, workers=1)
    assert on.objective.value == pytest.approx(1 - off + 40 + 45, rel=1e-12)
