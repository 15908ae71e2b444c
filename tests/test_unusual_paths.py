"""Many stages, with outcomes and paths that a sample would miss."""

import pyomo.environ as pyo
import pytest
from inventories import guessing
from scipy import stats

import pyomo_sd as sd


def flooding(flood, periods=3, premium=2.0):
    """A dike costs its premium, and stops every later flood. Some rain costs 1 a period too."""
    m, later = pyo.ConcreteModel(), range(2, periods + 2)
    m.flood, m.rain = (pyo.Param(later, mutable=True, initialize=0) for _ in range(2))
    m.dike, m.damage = pyo.Var(bounds=(0, 1)), pyo.Var(later, bounds=(0, None))
    m.suffer = pyo.Constraint(
        later, rule=lambda m, t: m.damage[t] >= m.rain[t] + m.flood[t] * (1 - m.dike)
    )
    m.cost = pyo.Objective(expr=premium * m.dike + sum(m.damage.values()))
    sd.stages(m, m.dike, *m.damage.values())
    for t in later:
        sd.uncertain(m.flood[t], flood, stage=t)
        sd.uncertain(m.rain[t], stats.uniform(0, 2), stage=t)
    return m


def tank(inflow, periods=16, tanks=1):
    """A tank's size costs 1, and must hold all that flows in. Holding a unit costs 0.01."""
    m, later = pyo.ConcreteModel(), range(2, periods + 2)
    m.inflow = pyo.Param(later, range(tanks), mutable=True, initialize=0)
    m.size, m.level = pyo.Var(bounds=(0, 1000)), pyo.Var(later, range(tanks), bounds=(0, None))
    m.fill = pyo.Constraint(
        m.level.index_set(),
        rule=lambda m, t, k: m.level[t, k] == m.inflow[t, k] + (m.level[t - 1, k] if t > 2 else 0),
    )
    m.hold = pyo.Constraint(later, rule=lambda m, t: sum(m.level[t, :]) <= m.size)
    m.cost = pyo.Objective(expr=m.size + 0.01 * sum(m.level.values()))
    sd.stages(m, m.size, *(list(m.level[t, :]) for t in later))
    for t in later:
        sd.uncertain(list(m.inflow[t, :]), inflow, stage=t)
    return m


def sddp(model, **options):
    return sd.solve(model, "sddp", workers=1, **options)


def test_a_declared_rare_outcome_is_in_each_stage_of_a_sampled_graph():
    found = sddp(flooding(sd.Discrete([0, 1e7], [1 - 1e-7, 1e-7])))
    assert (found.status, found.decision["dike"]) == ("converged", pytest.approx(1))
    assert found.upper.value == pytest.approx(5, rel=0.01)


def test_a_sample_that_the_simulation_contradicts_is_drawn_larger():
    model = flooding(lambda rng, n: 5e3 * (rng.random(n) < 5e-4))
    small, found = sddp(model, branching=100), sddp(model)
    assert (small.status, small.decision["dike"]) == ("sample_limit", pytest.approx(0))
    assert (found.status, found.decision["dike"]) == ("converged", pytest.approx(1))
    assert found.training.sampled_outcomes > 100


@pytest.mark.parametrize(
    "inflow", [sd.Discrete([0.1, 0.7, 2], [0.6, 0.3, 0.1]), stats.uniform(0, 2)]
)
def test_a_hard_limit_holds_on_the_worst_path(inflow):
    found = sddp(tank(inflow))
    assert (found.status, found.decision["size"]) == ("converged", pytest.approx(32))


def test_a_hard_limit_that_cannot_be_settled_leaves_no_bound():
    found = sddp(tank(stats.lognorm(0.3), periods=6))
    assert (found.status, found.upper) == ("sample_limit", None)
    assert "chance of failure" in found.notes[0]


def test_what_follows_a_rare_outcome_is_in_the_bounds():
    """A breakdown in the second stage shows only in the last, through the stock that it took."""
    m = guessing(sd.Discrete([0, 1, 2]), periods=12)
    m.breaks, m.spares = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(0, 1))
    m.lacking, m.fine = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.use = pyo.Constraint(expr=m.lacking >= m.breaks - m.spares)
    m.pay = pyo.Constraint(expr=m.fine >= 1e6 * (m.lacking - 0.5))
    m.cost.expr += m.spares + m.lacking + m.fine
    sd.stages(m, m.spares, m.lacking, *[[]] * 10, m.fine)
    sd.uncertain(m.breaks, sd.Discrete([0, 1], [1 - 1e-5, 1e-5]), stage=2)
    assert sddp(m).decision["spares"] == pytest.approx(0.5, abs=0.02)


def test_auto_does_not_call_a_sampled_tree_converged():
    model = guessing(stats.uniform())
    assert sd.solve(model, branching=3).status == "sample_limit"
    assert sd.solve(guessing(sd.Discrete([0, 1])), branching=3).status == "converged"
