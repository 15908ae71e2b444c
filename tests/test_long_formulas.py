"""Models whose coefficients are long recursions in the uncertain parameters."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sd as sd
from pyomo_sd.uncertainty import formula


def growing_demand(weeks, demand_after, is_named=True):
    """Each week's demand follows from those before it and a shock, and costs 1 a unit."""
    m, later = pyo.ConcreteModel(), range(2, weeks + 1)
    m.shock = pyo.Param(later, initialize=1, mutable=True)
    m.demand, demands = pyo.Expression(later), [10, 10]
    for t in later:
        m.demand[t] = demand = demand_after(m.shock[t], demands[-1], demands[-2])
        demands.append(m.demand[t] if is_named else demand)
        sd.uncertain(m.shock[t], sd.Discrete([0.9, 1.1]), stage=t)
    m.bought = pyo.Var(range(1, weeks + 1), bounds=(0, 1000))
    m.met = pyo.Constraint(later[::-1], rule=lambda m, t: m.bought[t] >= demands[t])
    m.cost = pyo.Objective(expr=sum(m.bought.values()))
    sd.stages(m, *m.bought.values())
    return m


@pytest.mark.parametrize(
    ("demand_after", "is_named"),
    [
        (lambda shock, last, before: shock * (4 + 0.6 * last), True),
        (lambda shock, last, before: 2 * shock + 0.5 * last + 0.3 * before, True),
        (lambda shock, last, before: shock * (2 + 0.5 * last + 0.3 * before), True),
        (lambda shock, last, before: (4 + 0.6 * last) * shock, False),
    ],
)
def test_an_autoregression_becomes_part_of_the_state(demand_after, is_named, tmp_path):
    """Every demand has the mean 10."""
    found = sd.solve(growing_demand(45, demand_after, is_named), workers=1)
    assert found.method == "sddp"
    assert found.lower.value == pytest.approx(440)
    found.policy.save(tmp_path / "policy")
    shocks = {f"shock[{t}]": 1 for t in range(2, 46)}
    decided = sd.load(tmp_path / "policy").decide(45, shocks, shocks)
    assert decided["bought[45]"] == pytest.approx(10)


def test_a_recursion_far_deeper_than_pythons_is_read():
    m = pyo.ConcreteModel()
    m.d, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, 100))
    m.need, m.have = pyo.Expression(range(1100)), pyo.Expression(range(60))
    for k in m.need:  # each stays at its first value
        m.need[k] = m.d * (m.need[k - 1] + m.need[k - 2]) / (2 * m.d) if k > 1 else m.d
    m.y = pyo.Var(bounds=(0, 100))
    for k in m.have:
        m.have[k] = (m.have[k - 1] + m.have[k - 2]) / 2 if k > 1 else m.x + m.y
    m.met = pyo.Constraint(expr=m.have[59] >= m.need[1099])
    m.cost = pyo.Objective(expr=m.x + 3 * m.y)
    sd.first_stage(m, m.x)
    sd.uncertain(m.d, sd.Discrete([4, 8]))
    assert sd.solve(m, workers=1).objective.value == pytest.approx(8)


def test_every_walk_visits_a_shared_subterm_once():
    def doubled():  # as a tree it would have 2**1100 leaves
        term = formula.Parameter(0)
        for _ in range(1100):
            term = formula.add(formula.multiply(0.25, term), formula.multiply(0.75, term))
        return formula.multiply(term, formula.Parameter(1))

    term = doubled()
    assert term == doubled() == pickle.loads(pickle.dumps(term)) != term.operands[0]
    assert len({term, doubled()}) == 1
    assert formula.parameters_in(formula.renumbered(term, {0: 5, 1: 2})) == {2, 5}
    assert formula.evaluate(term, np.array([[4.0, 3.0]])) == 12
    assert formula.slope(term, 0) == formula.Parameter(1)
    assert formula.interval(term, np.array([[1.0, -1.0], [2.0, 4.0]])) == (-2, 8)
