"""The level method's own projection, against a library's solver of quadratic programs."""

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
