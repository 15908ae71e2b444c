"""The kernel against HiGHS, on degenerate second stages with every kind of bound and row."""

import numpy as np
import pyomo.environ as pyo
import pytest
import transshipment
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from newsvendors import with_shortage_cost
from random_programs import declared_model, random_program

import pyomo_sd as sd
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.recourse import oracle as oracle_module
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.engine.solvers import quadratic
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams


def form_of(program):
    return centred_form(program, Streams(program.distribution, "iid", 0))


def without_kernel(form):
    oracle = Oracle(form, Run())
    oracle._simplex.solve = lambda batch, most_nodes: 0
    return oracle


@pytest.fixture(scope="module", params=["dense", "sparse"])
def with_kernel(request):
    def make(form):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(oracle_module, "DENSE_ROWS", 10**6 if request.param == "dense" else 0)
            return Oracle(form, Run())

    return make


@examples(60)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(["slack", "cost", "recourse"])))
def test_values_match_highs_and_duals_give_cuts(with_kernel, seed, more):
    features = {"rhs", "technology", "bounds", *more}
    form = form_of(compile_declared(declared_model(random_program(seed, features))))
    rng = np.random.default_rng(seed)
    deviations = rng.integers(-2, 3, (40, len(form.entry_row))) / 2
    here, there = (np.append(1, rng.normal(size=len(form.first.lower))) for _ in range(2))
    try:
        kernel, highs = with_kernel(form), without_kernel(form)
        expected, elsewhere = highs.values(here, deviations), highs.values(there, deviations)
    except Unbounded:
        return
    values, minorants = kernel.solve(here, deviations)
    assert values == pytest.approx(expected, abs=1e-6)
    cuts = kernel.duality.cuts(minorants, deviations)
    solved = np.isfinite(values)
    assert cuts[solved] @ here == pytest.approx(values[solved], abs=1e-6)
    assert (cuts[solved] @ there <= elsewhere[solved] + 1e-6).all()
    assert (cuts[~solved] @ here > 0).all()
    assert (cuts[~solved & np.isfinite(elsewhere)] @ there <= 1e-6).all()
    if solved.any():
        pool = DualPool(form)
        ids = pool.add(minorants.take(solved))
        allowed = np.isfinite(pool.scores(there, deviations, ids))
        assert allowed[solved].diagonal().all()
        for dual, outcomes in zip(ids, allowed.T, strict=True):
            lent = kernel.duality.cuts(pool[np.full(40, dual)], deviations) @ there
            assert (lent <= elsewhere + 1e-6)[outcomes].all()


@examples(20)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(["technology", "bounds", "cost"])))
def test_final_slopes_are_those_of_each_outcome_far_out(with_kernel, seed, more):
    form = form_of(compile_declared(declared_model(random_program(seed, {"rhs", "slack", *more}))))
    rng = np.random.default_rng(seed)
    deviations = rng.integers(-2, 3, (8, len(form.entry_row))) / 2
    direction = np.append(0, rng.choice([-1.0, 1.0], len(form.first.lower)))
    near, far, further = (np.append(1, length * direction[1:]) for length in (1, 1e5, 2e5))
    try:
        kernel, highs = with_kernel(form), without_kernel(form)
        values = [highs.values(point, deviations) for point in (near, far, further)]
    except Unbounded:
        return
    rates, minorants = kernel.solve_far_along(direction, deviations)
    solved = np.isfinite(values[1]) & np.isfinite(values[2])
    assert rates[solved] == pytest.approx((values[2][solved] - values[1][solved]) / 1e5, abs=1e-6)
    assert (kernel.duality.cuts(minorants, deviations) @ near <= values[0] + 1e-6)[solved].all()


@pytest.mark.parametrize("name", ["baa99-20", "20", "storm", "ssn", "ssn_rc1", "lgsc", "stocfor2"])
def test_the_kernel_solves_the_public_instances_unaided(with_kernel, instance, name):
    program = instance(name)
    form = form_of(program)
    deviations = form.deviations(Streams(program.distribution, "iid", 0).open(9).draw(48))
    kernel = with_kernel(form)
    point = np.append(1, np.clip(0.3, form.first.lower, form.first.upper))
    expected = without_kernel(form).values(point, deviations)
    assert kernel.values(point, deviations) == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert kernel.fallbacks == 0


@pytest.mark.parametrize("seed", range(6))
def test_a_projection_in_many_variables_agrees_with_an_interior_point_method(seed):
    rng, size = np.random.default_rng(seed), 300
    rows, target = rng.normal(size=(40, size)) / size**0.5, rng.normal(size=size)
    sides = rows @ rng.random(size) - 50 * (seed == 5) * np.eye(40)[0]
    upper = np.append(np.where(rng.random(size) < 0.5 * (seed < 5), np.inf, 1), sides)
    lower = np.concatenate([np.zeros(size), np.where(np.arange(40) < seed, sides, -np.inf)])
    constraints = quadratic.Constraints(rows, lower, upper)
    found = quadratic.project(target, constraints)
    expected = quadratic.minimize(np.ones(size), -target, constraints)
    assert (found is None) == (expected is None) == (seed == 5)
    assert found is None or found.x == pytest.approx(expected.x, abs=1e-4)


def test_a_wide_second_stage_is_sifted_to_the_same_values(monkeypatch):
    model = transshipment.scenario_creator(copies=3)
    decision = {"stock": {i: pyo.value(model.demand[i]) for i in model.retailers}}
    options = {"samples": 128, "variables": []}
    plain = sd.evaluate(model, decision, **options).outcomes.objective
    kept = {"_CHEAPEST_IN_A_ROW": 2, "_OTHERS_IN_A_ROW": 1}
    for name, value in ({"_WIDE": 1, "_LEAST_COLUMNS": 1} | kept).items():
        monkeypatch.setattr(f"pyomo_sd.engine.recourse.sifting.{name}", value)
    assert sd.evaluate(model, decision, **options).outcomes.objective == pytest.approx(plain)


@examples(25)
@given(st.integers(0, 2**32))
def test_bunched_outcomes_get_the_values_that_they_have_alone(seed):
    form = form_of(compile_declared(declared_model(random_program(seed, {"rhs", "technology"}))))
    rng = np.random.default_rng(seed)
    deviations = rng.normal(size=(200, len(form.entry_row))) * rng.choice([1, 1e3], (200, 1))
    point = np.append(1, rng.normal(size=len(form.first.lower)))
    try:
        oracle = Oracle(form, Run())
    except Unbounded:
        return
    values, minorants = oracle.solve(point, deviations)
    alone = [oracle.values(point, one[None])[0] for one in deviations]
    assert values == pytest.approx(alone, rel=1e-9, abs=1e-8)
    solved = np.isfinite(values)
    cuts = oracle.duality.cuts(minorants, deviations)[solved]
    assert cuts @ point == pytest.approx(values[solved], rel=1e-9, abs=1e-8)


def test_bunches_spare_pivots_and_do_not_depend_on_the_threads():
    form = form_of(compile_declared(with_shortage_cost(0.5)[0]))
    deviations = np.random.default_rng(0).normal(size=(100_001, len(form.entry_row)))
    answers = []
    for workers in (1, 3):
        oracle = Oracle(form, Run(workers=workers))
        answers.append((oracle.values(np.array([1.0, 0.9]), deviations).tolist(), oracle.pivots))
    assert answers[0] == answers[1]
    assert answers[0][1] < 1000
