"""A status must be borne out: infeasible, unbounded and converged each have their proof."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_sd as sd
from pyomo_sd.api import solving
from pyomo_sd.engine.journal import FormJournal
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods import running
from pyomo_sd.methods.replicated import enumeration


def blank(**bounds):
    m = pyo.ConcreteModel()
    m.d, m.rows = pyo.Param(mutable=True, initialize=1.0), pyo.ConstraintList()
    for name, ends in bounds.items():
        m.add_component(name, pyo.Var(bounds=ends))
    return m


def declared(m, cost, values, *stages):
    m.cost = pyo.Objective(expr=cost)
    sd.stages(m, *stages)
    sd.uncertain(m.d, sd.Discrete(values, [1 / len(values)] * len(values)), stage=2)
    return m


def assert_optimum(solution, value):
    assert solution.status == "converged"
    assert [solution.lower.value, solution.upper.value] == pytest.approx([value] * 2, rel=2e-6)


def stock(unit=1.0):
    """Buying 3 for 3 is best, as a shortage costs 4."""
    m = blank(x=(0, 10), short=(0, None))
    m.rows.add(m.x + m.short >= m.d)
    return declared(m, unit * (m.x + 4 * m.short), [1, 3], [m.x], [m.short])


@pytest.mark.parametrize("method", ["ef", "sddp"])
@pytest.mark.parametrize(("used", "least"), [(0.1 * 3, 0.0), (1e7 + 0.3, 0.1)])
def test_a_limit_that_is_met_exactly_is_feasible(method, used, least):
    m = blank(x=(0, 1), y=(least, None), z=(0, 1))
    m.rows.add(m.y <= m.d - used)
    m.rows.add(m.z >= m.y - m.x - 5)
    values = [round(used + least + more, 1) for more in (0, 1)]
    declared(m, m.x - m.y + m.z, values, [m.x], [m.y], [m.z])
    solution = sd.solve(m, method, load_solutions=False)
    assert_optimum(solution, -least - 0.5)
    assert not solution.notes


def test_a_checked_decision_overrules_the_presolved_verdict(monkeypatch):
    m = blank(x=(0, 1), a=(3, 3), y=(0, 1))
    m.rows.add(m.x + m.y + m.a >= m.d)
    declared(m, m.x + 3 * m.y, [3, 4], [m.x, m.a], [m.y])
    run, verdicts = solving._run_presolved, ["infeasible"]

    def mistaken(*given):
        found = run(*given)
        return replace(found, status=verdicts.pop(), lower=None, upper=None) if verdicts else found

    monkeypatch.setattr(solving, "_run_presolved", mistaken)
    assert_optimum(sd.solve(m), 1.0)
    assert not verdicts


def resale(is_price_random, penalty):
    """Each unit earns 1, and those beyond 1e8 cost the penalty."""
    m = blank(x=(0, None), y=(0, None), w=(0, 1), s=(0, None))
    m.rows.add(m.x - m.y <= 1e8 * m.w)
    m.rows.add(m.s + m.w >= m.d)
    price = penalty * (m.d / 1.5 if is_price_random else 1)
    return declared(m, price * m.y + m.s - m.x, [1, 2], [m.x], [m.y, m.w, m.s])


@pytest.mark.parametrize("is_price_random", [False, True])
def test_sddp_says_unbounded_only_with_a_ray(is_price_random):
    assert_optimum(sd.solve(resale(is_price_random, 2.0), "sddp"), 0.5 - 1e8)
    endless = sd.solve(resale(is_price_random, 0.9), "sddp")
    assert endless.status == "unbounded"
    assert endless.notes[1:] == ("It does so from stage 1.",)


def with_extras(m, count):
    """So many cheap or dear variables set the scale of the costs."""
    m.extra = pyo.Var(range(count), bounds=(0, 1))
    return sum(m.extra.values())


def test_costs_that_cancel_along_a_ray_are_not_unbounded():
    m, price = blank(x=(0, None), returned=(0, None), sold=(0, None)), 1e7 / 3
    extras = with_extras(m, 30)
    m.rows.add(m.sold <= m.d)
    m.rows.add(m.sold + m.returned + extras <= m.x)
    cost = price * (m.x - m.returned - 2 * m.sold) + 1e-3 * extras
    declared(m, cost, list(range(1, 12)), [m.x], [m.sold, m.returned, m.extra])
    assert_optimum(sd.solve(m), -6 * price)


def test_a_small_excess_counts_beside_large_costs():
    m = blank(x=(0, 1), y=(0, None))
    extras = with_extras(m, 20)
    m.rows.add(m.x + m.y + extras >= m.d)
    declared(m, m.y + 1e7 * (m.x + extras), [1, 2.2], [m.x], [m.y, m.extra])
    assert_optimum(sd.solve(m, risk=sd.ExcessProbability(2, 100)), 1.6 + 100 / 2)


@pytest.mark.parametrize("method", ["auto", "ef"])
def test_a_gap_wider_than_the_methods_own_is_not_converged(monkeypatch, method):
    solve, snapshot = Milp.solve, enumeration._Solver.snapshot
    monkeypatch.setattr(Milp, "solve", lambda *a: (o := solve(*a))._replace(lower=0.999 * o.lower))
    monkeypatch.setattr(
        enumeration._Solver, "snapshot", lambda s: replace(o := snapshot(s), lower=0.999 * o.lower)
    )
    assert sd.solve(stock(), method).status == "iteration_limit"
    assert sd.solve(stock(), method, gap=0.01).status == "converged"


def test_bounds_may_not_cross_by_much_in_the_users_units(monkeypatch):
    m, snapshot = blank(x=(0, 10), y=(0, None)), enumeration._Solver.snapshot
    m.rows.add(m.x + m.y >= m.d)
    declared(m, 1e8 * (m.x + 4 * m.y - 3) + 1, [1, 3], [m.x], [m.y])

    def too_high(solver):
        found = snapshot(solver)
        return replace(found, lower=found.value + 0.5 / solver._context.form.units.cost)

    monkeypatch.setattr(enumeration._Solver, "snapshot", too_high)
    solution = sd.solve(m)
    assert_optimum(solution, 1.0)
    assert "solved again as an unscaled extensive form" in solution.notes[0]


def test_the_history_of_a_decision_that_fails_has_no_upper_bound(monkeypatch):
    monkeypatch.setattr("pyomo_sd.methods.checking._broken", lambda first, values: ["x"])
    solution = sd.solve(stock())
    assert {one.upper.kind for one in (solution, *solution.history) if one.upper} == {"estimate"}
    assert solution.history


def test_a_second_attempt_takes_no_cuts_from_the_checkpoint(monkeypatch, tmp_path):
    search, receive, received = running._search, FormJournal.received_bounds, []

    def fails_once(*given):
        found = search(*given)
        if len(received) == 1:
            raise NumericalError("On purpose.")
        return found

    monkeypatch.setattr(running, "_search", fails_once)
    monkeypatch.setattr(
        FormJournal, "received_bounds", lambda *a: received.append(receive(*a)) or received[-1]
    )
    assert_optimum(sd.solve(stock(1e4), checkpoint=tmp_path / "run"), 3e4)
    assert received == [{}, {}]
