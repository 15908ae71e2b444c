"""The solvers for large problems, forced on small programs, agree with the extensive form."""

import contextlib
import itertools
import math
import re
from unittest import mock

import day_ahead
import freight_network
import microgrid
import nominations
import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from random_programs import declared_model, mps_optimum, random_program
from test_properties import FEATURES, check_exact

import pyomo_sd as sd
from pyomo_sd.api.calls import inspect
from pyomo_sd.api.converting import convert
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.master.levels import ShortSteps
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.engine.strengthening.flow_bounds import with_flow_bounds
from pyomo_sd.engine.strengthening.lifted_rows import with_lifted_rows
from pyomo_sd.methods.replicated import enumeration
from pyomo_sd.runtime.run import Progress, Run
from pyomo_sd.uncertainty.sampling import Streams

SPARSE = {
    "recourse.oracle.DENSE_ROWS": 0,
    "exact.start._ESTIMATING_STEPS": 30,
    "exact.primal_dual._MOST_STEPS": 1500,
    "exact.branching.branch_and_benders._FIRST_STEPS": 100,
    "exact.branching.branch_and_benders._MOST_STEPS": 500,
    "exact.branching.branch_and_benders._IDLE_NEIGHBOURHOODS": 2,
}
MANY_DIMENSIONS = {"forms.standard_form._FEW_DIMENSIONS": -1}
NO_EXTENSIVE_FORM = {"exact.choice._QUICK": -1, "exact.choice._FIRST_STAGES": 0}
PATHS = {
    "short steps": SPARSE | NO_EXTENSIVE_FORM,
    "sparse projections": {"master.region._DENSE_NUMBERS": -1},
    "extensive form": MANY_DIMENSIONS,
    "level, then extensive form": {"exact.extensive_form._HEAD_START": -1},
    "primal-dual": SPARSE | MANY_DIMENSIONS | NO_EXTENSIVE_FORM,
    "no patience": SPARSE | {"exact.branching.patience._LEAST_SECONDS": -1},
    "no room for HiGHS": SPARSE
    | MANY_DIMENSIONS
    | {"exact.extensive_form.MAX_EXTENSIVE_NUMBERS": 0},
}
LINEAR = [feature for feature in FEATURES if feature not in ("integer", "quadratic")]
seeds, features = st.integers(0, 2**32), st.sets(st.sampled_from(LINEAR), min_size=2)


@contextlib.contextmanager
def forced(path):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in PATHS[path].items():
            patch.setattr(f"pyomo_sd.engine.{name}", value)
        yield


@pytest.mark.parametrize("path", list(PATHS)[:5])
@examples(12)
@given(seeds, features)
def test_a_linear_program_is_solved_on_each_path(path, seed, chosen):
    program = random_program(seed, chosen)
    with forced(path):
        # PDHG's decisions are no vertices, and use up the tolerance, which is 1e-7 in scaled units.
        check_exact(program, declared_model(program), box=1e-6 if path == "primal-dual" else 1e-7)


@pytest.mark.parametrize("path", ["short steps", "primal-dual", "no patience", "no room for HiGHS"])
@examples(12)
@given(seeds, features, st.booleans())
def test_an_integer_first_stage_is_solved_on_each_path(path, seed, chosen, is_binary):
    program = random_program(seed, {"integer", *chosen, *["binary"] * is_binary})
    with forced(path):
        check_exact(program, declared_model(program))


@pytest.mark.parametrize("path", ["short steps", "primal-dual"])
@examples(6)
@given(seeds, features, st.booleans(), st.sampled_from([sd.CVaR(0.7, 0.5), sd.SemiDeviation(0.8)]))
def test_a_risk_has_one_optimum_on_each_path(path, seed, chosen, is_integer, risk):
    model = declared_model(random_program(seed, {"slack", *chosen, *["integer"] * is_integer}))
    expected = sd.solve(model, "ef", risk=risk)
    with forced(path):
        found = sd.solve(model, risk=risk)
    assert found.status == expected.status
    if found.status == "converged":
        sides = [found.lower.value, found.upper.value]
        assert sides == pytest.approx([expected.objective.value] * 2, rel=1e-5, abs=1e-5)


def named(creator, count, **sizes):
    return sd.Scenarios(creator, [f"scen{k}" for k in range(count)], sizes)


@pytest.mark.parametrize(
    ("problem", "gap", "algorithm"),
    [
        (lambda: named(microgrid.scenario_creator, 9, hours=40), 1e-4, "level method"),
        (lambda: named(nominations.scenario_creator, 16), 1e-4, "primal-dual method"),
        (lambda: named(nominations.scenario_creator, 2), 1e-6, "extensive form"),
        (lambda: day_ahead.scenarios(3, plants=4, hours=8), 1e-4, "branch and Benders cut"),
        (lambda: freight_network.scenarios(3, orders=3), 1e-4, "branch and Benders cut"),
    ],
)
def test_a_planning_model_gets_its_solver_and_its_optimum(problem, gap, algorithm, tmp_path):
    convert(problem := problem(), [tmp_path / "all.mps"])
    optimum, found = mps_optimum(tmp_path / "all.mps"), sd.solve(problem, gap=gap, workers=1)
    assert (found.status, found.details.algorithm) == ("converged", algorithm)
    assert found.lower.value <= optimum * (1 + 1e-8) <= found.upper.value * (1 + 2e-8 + gap)
    assert sd.evaluate(problem, found).objective.value == pytest.approx(found.upper.value)
    assert sd.solve(problem, gap=gap, workers=2).decision == found.decision


def test_a_first_stage_of_many_variables_and_rows_is_solved():
    m, items = pyo.ConcreteModel(), range(6000)
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.made, m.sold = pyo.Var(items, bounds=(0, 9)), pyo.Var(items, bounds=(0, m.demand))
    m.pairs = pyo.Constraint(items, rule=lambda m, i: m.made[i] + m.made[(i + 1) % 6000] <= 5)
    m.stock = pyo.Constraint(items, rule=lambda m, i: m.sold[i] <= m.made[i])
    m.profit = pyo.Objective(
        expr=4 * sum(m.sold.values()) - sum(m.made.values()), sense=pyo.maximize
    )
    sd.first_stage(m, m.made)
    sd.uncertain(m.demand, sd.Discrete([1, 2, 3, 4, 5]))
    found = sd.solve(m, gap=1e-4, load_solutions=False)
    assert found.lower.value <= 6000 * (4 * 2.1 - 2.5) + 1e-6 <= found.upper.value + 2e-6
    assert found.status == "converged"
    with pytest.raises(sd.Error, match=r"over 5,000 variables or constraints\. Use sd_compromise"):
        sd.solve(m, "sd")


def random_network(seed):
    """Flows that binaries switch on, at times with something that makes a cycle worth having."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    arcs, goods = list(itertools.permutations(range(3), 2)), range(2)
    odd = rng.random(6) < 0.2
    m.supply = pyo.Param(goods, initialize=1, mutable=True)
    m.open, m.outside = pyo.Var(arcs, within=pyo.Binary), pyo.Var(goods, bounds=(0, None))
    m.flow, m.rows = pyo.Var(goods, arcs, bounds=(0, None)), pyo.ConstraintList()
    for k, node in itertools.product(goods, range(3)):
        net = sum(
            m.flow[k, a, b] * ((a == node) - (b == node) * (1 - 0.6 * odd[0])) for a, b in arcs
        )
        sign, end = rng.choice([-2, 1]), (node == k) - (node == 2)
        excess = sign * (net + end * (m.outside[k] - m.supply[k]))
        m.rows.add(excess <= 0 if odd[1] and node == 2 else excess == 0)
    for arc in arcs:
        m.rows.add(sum(m.flow[k, arc] for k in goods) <= int(rng.integers(5, 20)) * m.open[arc])
    if odd[2]:
        m.rows.add(m.flow[0, 0, 1] >= 5 * m.open[0, 1] + 5 * m.open[1, 0] - 5)
    if odd[3]:
        m.flow[1, 1, 0].setlb(4)
    costs = rng.integers(-4 * odd[4], 5, len(m.flow)).tolist()
    routing = sum(cost * flow for cost, flow in zip(costs, m.flow.values(), strict=True))
    m.cost = pyo.Objective(expr=sum(m.open.values()) + routing + 30 * sum(m.outside.values()))
    sd.first_stage(m, m.open)
    for k in goods:
        sd.uncertain(m.supply[k], sd.Discrete([0.5, 2.0]))
    return m


def both_forms(model):
    """For a point, its recourse costs as the model has them, and as they are when strengthened."""
    program = inspect(model, lambda program: program)
    streams = Streams(program.distribution, "iid", 0)
    context = Context(centred_form(program, streams), streams, Run())
    deviations, weights = context.sample(4, 1)
    form, extended = with_flow_bounds(context.form, deviations, weights)
    tighter = Oracle(with_lifted_rows(form), Run())
    return context, lambda x: (context.oracle.values(x, deviations), tighter.values(x, extended))


@examples(30)
@given(seeds, st.sampled_from(["network", "network", "commitment", "any"]))
def test_strengthening_changes_no_cost_at_an_integer_decision(seed, kind):
    makers = {
        "network": lambda: random_network(seed),
        "commitment": lambda: day_ahead.scenario_creator(plants=4, hours=2 + seed % 5),
        "any": lambda: declared_model(random_program(seed, {"binary", "first_rows", "technology"})),
    }
    rng = np.random.default_rng(seed)
    with contextlib.suppress(Infeasible, Unbounded):
        context, costs = both_forms(makers[kind]())
        for _ in range(3 if kind == "commitment" else 12):
            values = 1.0 * (rng.random(len(context.form.first.lower)) < 0.7)
            plain, tighter = costs(context.region.nearest_decision(context.form.point(values)))
            assert tighter == pytest.approx(plain, abs=1e-7)


@pytest.mark.parametrize("example", [freight_network, day_ahead])
def test_strengthening_raises_the_cost_between_integer_decisions(example):
    context, costs = both_forms(example.scenario_creator())
    third = context.form.point(np.full(len(context.form.first.lower), 0.3))
    plain, tighter = costs(context.region.nearest(third))
    assert (tighter > 1.001 * plain).all()


@pytest.mark.parametrize("method", ["ef", "lshaped"])
def test_a_peer_that_is_stopped_with_nothing_gives_an_early_decision(method, monkeypatch):
    def stopped(context, *given):
        context.run.budget.stop("time_limit")

    for name in ("extensive._from_arrays", "extensive._from_models", "lshaped._solve"):
        monkeypatch.setattr(f"pyomo_sd.peers.{name}", stopped)
    problem = named(nominations.scenario_creator, 3, hours=24)
    found = sd.solve(problem, method, time_limit=100)
    assert (found.status, found.upper.kind) == ("time_limit", "deterministic")
    assert sd.evaluate(problem, found).objective.value == pytest.approx(found.upper.value)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: named(microgrid.scenario_creator, 9, hours=40),
        lambda: named(nominations.scenario_creator, 16),
        lambda: freight_network.scenarios(3, orders=3),
    ],
)
def test_a_run_that_is_stopped_has_bounds_and_resumes_from_them(problem, tmp_path, monkeypatch):
    shown, options = [], {"gap": 1e-6, "workers": 1, "checkpoint": tmp_path / "run"}
    watch = enumeration._Solver._watched_gap

    def interrupted(solver, bracket):
        if math.isfinite(bracket.value - bracket.lower):
            solver._context.run.budget.interrupt()
        return watch(solver, bracket) * 0

    monkeypatch.setattr(Progress, "activity", lambda self, text: shown.append(text))
    with monkeypatch.context() as patch:
        patch.setattr(enumeration._Solver, "_watched_gap", interrupted)
        first = sd.solve(problem := problem(), **options)
    resumed = sd.solve(problem, **options | {"gap": 1e-3})
    assert (first.status, resumed.status) == ("interrupted", "converged")
    assert first.lower.kind == first.upper.kind == "deterministic"
    assert first.lower.value <= resumed.upper.value + 1e-6 <= first.upper.value + 2e-6
    has_tree = "Benders" in resumed.details.algorithm
    assert (
        any(re.fullmatch(r"incumbent .*, bound .*, \d+ nodes", text) for text in shown) == has_tree
    )


def test_a_first_stage_far_wider_than_its_recourse_goes_to_the_primal_dual_method(tmp_path):
    rng, m, markets = np.random.default_rng(0), pyo.ConcreteModel(), range(30)
    m.demand = pyo.Param(markets, initialize=100, mutable=True)
    m.taken, m.short = pyo.Var(range(900), bounds=(0, 9)), pyo.Var(markets, bounds=(0, None))
    m.met = pyo.Constraint(
        markets,
        rule=lambda m, i: sum(m.taken[k] for k in range(i, 900, 30)) + m.short[i] >= m.demand[i],
    )
    prices = rng.uniform(1, 2, 900).tolist()
    m.cost = pyo.Objective(
        expr=sum(prices[k] * m.taken[k] for k in m.taken) + 4 * sum(m.short.values())
    )
    sd.first_stage(m, m.taken)
    sd.uncertain(list(m.demand.values()), sd.Discrete(rng.uniform(50, 150, (40, 30))))
    convert(m, [tmp_path / "all.mps"])
    optimum, found = mps_optimum(tmp_path / "all.mps"), sd.solve(m, gap=1e-4, workers=1)
    assert (found.status, found.details.algorithm) == ("converged", "primal-dual method")
    assert found.lower.value <= optimum * (1 + 1e-8) <= found.upper.value * (1 + 2e-8)


def test_steps_taken_without_a_bound_do_not_run_off_on_an_unbounded_problem():
    """Leftovers resell at 0.9 or at a price whose mean is 0.9, and the better one averages 1.3."""
    m, items = pyo.ConcreteModel(), range(20)
    m.price = pyo.Param(initialize=0.9, mutable=True)
    m.made, m.sold = pyo.Var(items, bounds=(0, None)), pyo.Var(items, bounds=(0, 100))
    m.resold = pyo.Var(items, [0, 1], bounds=(0, None))
    m.stock = pyo.Constraint(
        items, rule=lambda m, i: m.sold[i] + m.resold[i, 0] + m.resold[i, 1] <= m.made[i]
    )
    income = sum(3 * m.sold[i] + m.price * m.resold[i, 0] + 0.9 * m.resold[i, 1] for i in items)
    m.cost = pyo.Objective(expr=sum(m.made.values()) - income)
    sd.first_stage(m, m.made)
    sd.uncertain(m.price, sd.Discrete([0.1, 1.7]))
    spy = mock.patch.object(ShortSteps, "learn", autospec=True, side_effect=ShortSteps.learn)
    with forced("short steps"), spy as learn:
        assert sd.solve(m, workers=1, load_solutions=False).status == "unbounded"
    assert max(call.args[2] for call in learn.call_args_list) < 1e8  # the promised descents
