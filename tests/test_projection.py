"""The level method's projection and the compromise problem, against whole quadratic programs."""

from types import SimpleNamespace

import numpy as np
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pyomo_sd.engine.master.projection import Projection
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.engine.solvers.quadratic import minimize
from pyomo_sd.methods.compromise import _proximal_minimum
from pyomo_sd.runtime.budget import Budget


def random_region(rng, size):
    """It holds the origin, and has fixed and free variables, equations and repeated rows."""
    matrix = rng.integers(-2, 3, (rng.integers(size + 1), size)).astype(float)
    matrix = np.vstack([matrix, matrix[:1]])
    lower, upper, row_lower, row_upper = (
        sign * rng.choice([0, 1, 2, np.inf, np.inf], count)
        for count in (size, len(matrix))
        for sign in (-1, 1)
    )
    return region_of(lower, upper, matrix, row_lower, row_upper)


def region_of(lower, upper, matrix, row_lower, row_upper):
    size = len(lower)
    form = SimpleNamespace(
        first=Polyhedron(
            lower=lower,
            upper=upper,
            matrix=sparse.csr_array(matrix),
            row_lower=row_lower,
            row_upper=row_upper,
        ),
        program=SimpleNamespace(first=SimpleNamespace(integer=np.zeros(size, bool))),
        units=SimpleNamespace(decision=np.ones(size)),
    )
    return Region(form, Budget())


@examples(25)
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_it_stays_right_while_cuts_come_and_go(seed, size):
    rng = np.random.default_rng(seed)
    region, cuts = random_region(rng, size), np.empty((0, 1 + size))
    projection = Projection(region)
    projection._by_library = lambda *_: pytest.fail("it lost its way")
    for step in range(16):
        cuts = np.vstack([cuts, rng.integers(-3, 4, (2, 1 + size))])
        if step % 5 == 4:
            stale = np.sort(rng.choice(len(cuts), 4, replace=False))
            cuts = np.delete(cuts, stale, axis=0)
            projection.forget(stale)
        point, level = np.append(1.0, 3 * rng.normal(size=size)), rng.uniform(0, 5)
        found = projection.nearest(point, cuts, level)
        expected = Projection(region)._by_library(point, cuts, level)
        assert (found is None) == (expected is None)
        if found is not None:
            assert found[0] == pytest.approx(expected[0], abs=1e-6)
            assert cuts[found[1]] @ found[0] == pytest.approx(level, abs=1e-8)


def test_the_kernel_takes_over_a_large_region_once_many_rows_bind():
    """Pairs of variables must be equal, so the nearest point has a closed form."""
    size, rng = 320, np.random.default_rng(0)
    pairs = sparse.csr_array(sparse.kron(sparse.eye_array(size // 2), [[1.0, -1.0]]))
    free, zeros = np.full(size, np.inf), np.zeros(size // 2)
    projection = Projection(region_of(-free, free, pairs, zeros, zeros))
    total = np.append(0.0, np.ones(size))[None]
    for level in (-1.0, -5.0):
        x = 1 + rng.normal(size=size)
        expected = np.repeat(x.reshape(-1, 2).mean(axis=1), 2) - (x.sum() - level) / size
        found, binding = projection.nearest(np.append(1.0, x), total, level)
        assert found[1:] == pytest.approx(expected, abs=1e-7)
        assert list(binding) == [0]
        projection._by_library = lambda *_: pytest.fail("the kernel did not take over")


@examples(15)
@given(st.integers(0, 10**6), st.integers(1, 8))
def test_the_compromise_from_a_few_cuts_is_that_from_all(seed, size):
    rng = np.random.default_rng(seed)
    region, weight = random_region(rng, size), rng.uniform(0.05, 2)
    cuts = rng.normal(size=(3, 30, 1 + size))
    cuts[:, :, 0] = -(cuts[:, :, 1:] ** 2).sum(axis=2) / 2  # tangents of a parabola
    average = np.append(1.0, 2 * rng.normal(size=size))
    found = _proximal_minimum(region, [SimpleNamespace(cuts=own) for own in cuts], average, weight)
    rows = np.column_stack([np.vstack(cuts)[:, 1:], -np.repeat(np.eye(3), 30, axis=0)])
    expected = minimize(
        np.append(np.full(size, weight), np.zeros(3)),
        np.append(-weight * average[1:], np.full(3, 1 / 3)),
        region.constraints(rows, -cuts[:, :, 0].ravel()),
    )
    assert found[:size] == pytest.approx(expected.x[:size], abs=1e-4)


def test_a_stalled_projection_gives_up_once_and_then_is_exact(monkeypatch):
    size = 320
    free, none = np.full(size, np.inf), np.empty(0)
    projection = Projection(region_of(-free, free, np.empty((0, size)), none, none))
    point, total = np.append(1.0, np.zeros(size)), np.append(0.0, np.ones(size))[None]
    assert projection.nearest(point, total, -size)[0][1:] == pytest.approx(-1)
    monkeypatch.setattr("pyomo_sd.engine.solvers.quadratic._NEWTON_STEPS", 0)
    assert projection.nearest(point, total, -2 * size) is None
    assert projection.nearest(point, total, -2 * size)[0][1:] == pytest.approx(-2)
