"""One linear program, solved by the kernel for many right-hand sides."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.origin import origin_of
from pyomo_sd.engine.forms.standard_form import RecourseForm, Varying
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.runtime.run import Run


class Answers(NamedTuple):
    """Where a value is infinite, the duals are a Farkas ray and `height` is its violation."""

    values: Floats
    heights: Floats
    duals: Floats
    levels: Floats


def solve_all(cost: Floats, region: Polyhedron, sides: Floats, watched: Ints, run: Run) -> Answers:
    """Each row of `sides` is added to the rows' limits. Raises `Unbounded` if any could be."""
    mean, rows = sides.mean(axis=0), np.arange(sides.shape[1], dtype=np.uint32)
    centre = origin_of(sides, mean)
    linking, fixed = sparse.csr_array(centre[:, None]), Varying._make([rows[:0]] * 5)
    form = RecourseForm(
        np.zeros(1), cost, region, linking, rows, 0 * rows, fixed, 0 * cost, mean - centre
    )
    oracle = Oracle(form, run)
    parts = []
    for part in oracle.parts(len(sides)):
        found = oracle.answers(np.ones(1), sides[part] - centre, watched.astype(np.uint32))
        heights = (found.duals * sides[part]).sum(axis=1) + found.constants
        levels = found.levels.reshape(len(heights), len(watched))
        parts.append((found.values, heights, found.duals, levels))
    return Answers._make(map(np.concatenate, zip(*parts, strict=True)))
