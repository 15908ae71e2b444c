"""SD under random costs, with stored bases and split duals (Liu, 2016, chapter 4)."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import assume, given
from hypothesis import strategies as st
from random_programs import declared_model, extensive_form, random_program
from scipy import optimize, stats

import pyomo_sd as sd
from pyomo_sd.api.calls import inspect
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.recourse.basis_pool import BasisPool
from pyomo_sd.engine.recourse.highs_recourse import HighsRecourse
from pyomo_sd.methods.sd import basis_sample
from pyomo_sd.methods.sd.basis_sample import BasisSample
from pyomo_sd.methods.sd.decomposition import Decomposition
from pyomo_sd.methods.sd.resolving import ResolvingSample
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

# The diamond-shaped example of appendix E. The last column's cost is random, with a mean of 1.5.
MATRIX = np.array([[-1, 1, -1, 1, 1], [-1, 1, 1, -1, 0]])
COSTS, LINKS, FIRST_COST = [-1, 3, 1, 1], np.array([0.5, 0.25]), -0.75
# Table E.1: the basic columns, the fixed dual, its direction, and the range of the deviation.
BASES = [
    ((1, 3), (0, 1), (0, 0), (-1.5, np.inf)),
    ((2, 3), (1, 2), (0, 0), (-0.5, np.inf)),
    ((1, 4), (1, 0), (0, 0), (-0.5, np.inf)),
    ((2, 4), (2, 1), (0, 0), (0.5, np.inf)),
    ((3, 5), (1.5, 2.5), (1, 1), (-1.5, -0.5)),
    ((4, 5), (1.5, 0.5), (1, 1), (-0.5, 0.5)),
    ((2, 5), (1.5, 1.5), (1, -1), (-0.5, 0.5)),
    ((1, 5), (1.5, -0.5), (1, -1), (-1.5, -0.5)),
]
# Tables E.2 to E.4: the bases that are dual feasible under each cost.
FEASIBLE = {2.5: [1, 2, 3, 4], 1.5: [1, 2, 3, 6, 7], 0.5: [1, 5, 8]}
UNIFORMS = stats.uniform(0, 3), stats.uniform(-1, 1), stats.uniform(0, 1)


def diamond(distributions=UNIFORMS):
    m = pyo.ConcreteModel()
    m.w = pyo.Param(range(3), mutable=True, initialize=1)
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(range(5), bounds=(0, None))
    y = list(m.y.values())
    m.rows = pyo.Constraint(
        range(2), rule=lambda m, i: np.dot(MATRIX[i], y) == m.w[i + 1] + LINKS[i] * m.x
    )
    m.cost = pyo.Objective(expr=FIRST_COST * m.x + np.dot(COSTS, y[:4]) + m.w[0] * y[4])
    sd.first_stage(m, m.x)
    for parameter, distribution in zip(m.w.values(), distributions, strict=True):
        sd.uncertain(parameter, distribution)
    return m


def context_of(model, is_sparse=None):
    program = inspect(model, lambda program: program)
    streams = Streams(program.distribution, "sobol", 0)
    return Context(centred_form(program, streams), streams, Run(), is_sparse)


def answers(context, point, deviations):
    oracle = context.oracle
    return oracle.answers(point, deviations, bases=oracle.new_bases(len(deviations)))


def run_of(context, kind, size):
    run = Decomposition(context, starting_point(context, for_sd=True), TOLERANCES["tight"], 1)
    run.begin_with(kind)
    run.run(size)
    return run


def by_highs(context, point, deviations):
    form, highs = context.form, HighsRecourse(context.form)
    moves = point[form.entry_column] * np.isin(np.arange(len(form.entry_row)), form.linking_entries)
    base = form.linking @ point
    sides = [base + np.bincount(form.entry_row, one * moves, len(base)) for one in deviations]
    pairs = zip(sides, deviations, strict=True)
    return np.array(
        [highs.solve(side, one, np.abs(side) + np.abs(base)).value for side, one in pairs]
    )


@pytest.fixture(scope="module")
def appendix():
    """The eight bases in their order, each found by solving one outcome for which it is optimal."""
    context = context_of(diamond())
    form, pool = context.form, BasisPool(context.form)
    outcomes = [
        [1.5 + low + 0.3, *MATRIX[:, np.array(columns) - 1].sum(axis=1)]
        for columns, _, _, (low, _) in BASES
    ]
    found = answers(context, form.point(np.zeros(1)), form.deviations(np.array(outcomes)))
    assert pool.add(found).tolist() == pool.add(found).tolist() == list(range(8))
    return form, pool


def test_the_feasible_bases_are_those_of_the_appendix(appendix):
    form, pool = appendix

    def feasible(cost):
        return pool.is_feasible(form.deviations(np.array([[cost, 0, 0]])))[0]

    assert {cost: (1 + np.flatnonzero(feasible(cost))).tolist() for cost in FEASIBLE} == FEASIBLE
    for deviation, nudge in itertools.product((-1.5, -0.5, 0.5, 9), (-1e-6, 0, 1e-6)):
        inside = [low <= deviation + nudge <= high for *_, (low, high) in BASES]
        assert feasible(1.5 + deviation + nudge).tolist() == inside


@pytest.mark.parametrize("cost", FEASIBLE)
def test_the_duals_are_those_of_the_appendix(appendix, cost):
    form, pool = appendix
    duals = np.array([np.add(fixed, np.multiply(cost - 1.5, way)) for _, fixed, way, _ in BASES])
    for x, *sides in [(0, 1, 0), (0, 0, 1), (3, -0.4, 0.7)]:
        deviations = form.deviations(np.array([[cost, *sides]] * 8))
        values = pool.values(form.point(np.array([x], float)), np.arange(8), deviations)
        assert values * form.units.cost == pytest.approx(duals @ (sides + LINKS * x), abs=1e-12)


def test_sd_on_the_appendix_agrees_with_the_extensive_form():
    levels = [0.2, 0.8, 1.7, 2.6], [-0.9, -0.3], [0.1, 0.8]
    outcomes = np.array(list(itertools.product(*levels)))
    count = len(outcomes)
    costs = np.append(FIRST_COST, [[*COSTS, one] for one in outcomes[:, 0]] / np.array(count))
    matrix = np.column_stack([-np.tile(LINKS, count), np.kron(np.eye(count), MATRIX)])
    bounds = [(0, 5)] + [(0, None)] * 5 * count
    best = optimize.linprog(costs, A_eq=matrix, b_eq=outcomes[:, 1:].ravel(), bounds=bounds).fun
    model = diamond(map(sd.Discrete, levels))
    context = context_of(model)
    assert type(Decomposition(context, np.ones(2), TOLERANCES["loose"], 1).sample) is BasisSample
    found = sd.solve(model, "sd", samples=64, tolerance="loose")
    assert [found.lower.value, found.upper.value] == pytest.approx([best, best], abs=1e-3)


@pytest.mark.parametrize("kind", [BasisSample, ResolvingSample])
def test_a_restored_run_goes_on_alike(kind, monkeypatch):
    unbroken, context = run_of(context_of(diamond()), kind, 24), context_of(diamond())
    resumed = Decomposition(context, np.ones(2), TOLERANCES["tight"], 1)
    resumed.begin_with(kind)
    resumed.restore(run_of(context_of(diamond()), kind, 12).state())
    monkeypatch.setattr(basis_sample, "TABLE_ENTRIES", 0)  # the scores are the same without it
    resumed.run(24)
    assert np.array_equal(resumed.bundle.cuts, unbroken.bundle.cuts)


FEATURES = ["rhs", "technology", "bounds", "ranges", "maximize", "slack", "first_cost"]


@examples(12)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(FEATURES)), st.booleans(), st.booleans())
def test_every_cut_is_valid(seed, features, is_sparse, has_no_bases):
    program = random_program(seed, {"cost", *features})
    assume(extensive_form(program)[0] == "converged")
    context = context_of(declared_model(program), is_sparse)
    form, rng = context.form, np.random.default_rng(seed)
    assume(len(form.varying.cost_entry))
    run = run_of(context, BasisSample, 8)
    pool, drawn = BasisPool(form) if has_no_bases else run.sample.pool, run.sample.deviations
    solvable = drawn[np.isfinite(by_highs(context, run.point, drawn))]
    found = answers(context, run.point, solvable)
    own = pool.add(found._replace(bases=0 * found.bases) if has_no_bases else found)
    assert pool.is_feasible(solvable)[np.arange(len(own)), own].all()
    assert pool.values(run.point, own, solvable) == pytest.approx(found.values)
    # Blends are outcomes that no basis was found for, and no more unbounded than the others.
    outcomes = np.vstack([drawn, rng.dirichlet(np.full(8, 0.3), 8) @ drawn])
    for step in (0, 0.3, 3):
        point = run.point + step * np.append(0, rng.normal(size=len(run.point) - 1))
        exact = by_highs(context, point, outcomes)
        assert run.bundle.value(point) <= form.first_value(point) + exact[:8].mean() + 1e-7
        for basis, serves in enumerate(pool.is_feasible(outcomes).T):
            values = pool.values(point, np.full(16, basis), outcomes)
            assert (values <= exact + 1e-7)[serves].all()
