"""Iterative refinement: a linear program solved again about a solution, with its errors magnified.

HiGHS's tolerances are absolute, so this is how it gets to see an error of 1e-15 that a big-M makes
important. A. Gleixner, D. Steffy and K. Wolter, Iterative refinement for linear programming, 2016.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.check.constraints import Constraints
from pyomo_sd.engine.check.duality import dual_bound
from pyomo_sd.engine.check.feasibility import relative_errors
from pyomo_sd.engine.kernel.state import FEASIBILITY, NOISE, ROUNDING
from pyomo_sd.engine.solvers.highs import HighsProgram

_ROUNDS = 8
# Magnified bounds past the first are dropped, and magnified costs are held to the second.
_FARTHEST, _DEAREST = 1e14, 1e9
# Past this, an error is too small for any double to show beside a variable of ordinary size.
_MOST_MAGNIFICATION = 1e40


class Iterate(NamedTuple):
    """A solution and its duals; or no solution, and what may be a Farkas ray."""

    x: Floats | None
    duals: Floats


def refinements(
    cost: Floats, constraints: Constraints, start: Iterate, basis: tuple[Flags, Flags], until: float
) -> Iterator[Iterate]:
    """Ever more accurate iterates, for so many seconds. Nothing vouches for them but the check."""
    assert start.x is not None
    (x, duals), matrix = (start.x, start.duals), constraints.matrix
    rows, columns = matrix.shape
    # Each row's activity is a column too, so that it can have the row's dual for a cost.
    program = HighsProgram(*[np.zeros(columns + rows)] * 3)
    both = sparse.hstack([matrix, -sparse.eye_array(rows)], format="csr")
    program.add_rows(both, np.zeros(rows), np.zeros(rows))
    program.set_basis(*(np.append(own, np.zeros(rows, bool)) for own in basis))
    program.limit_time(until)
    widenings = [0.0, ROUNDING / 4, FEASIBILITY / 4]
    for _ in range(_ROUNDS):
        (below, above), known = (
            _room(constraints, x, widenings[0]),
            dual_bound(cost, constraints, duals),
        )
        reduced = np.append(known.reduced, known.duals)
        is_mispriced = np.where(reduced > 0, below < 0, above > 0)
        primal_scale = _magnification(np.append(below, -above))
        dual_scale = _magnification(np.abs(reduced[is_mispriced]))
        ends = primal_scale * np.array([below, above])
        program.set_bounds(*np.where(np.abs(ends) < _FARTHEST, ends, [[-np.inf], [np.inf]]))
        program.set_cost(np.clip(dual_scale * reduced, -_DEAREST, _DEAREST))
        verdict = next(program.verdicts(), None)
        if verdict == "infeasible" and (ray := program.dual_ray()) is not None:
            yield Iterate(None, ray)
        if verdict == "infeasible" and len(widenings := widenings[1:]):
            continue  # perhaps by rounding error, which rows with large terms can take up
        if verdict != "optimal":
            return
        step, change = program.primal_and_duals()
        x, duals = x + step[:columns] / primal_scale, known.duals + change / dual_scale
        yield Iterate(x, duals)


def _room(constraints: Constraints, x: Floats, widening: float) -> Floats:
    """The steps to the lower and upper limits of each column and row, with noise taken for zero.

    Each row's limits are widened by this share of its terms.
    """
    activity, sizes = constraints.activities(x)
    values = np.append(x, activity)
    sizes = np.append(np.abs(x), sizes + constraints.side_sizes)
    lower = np.append(constraints.lower, constraints.row_lower)
    upper = np.append(constraints.upper, constraints.row_upper)
    ends = np.array([lower, upper])
    ends[:, len(x) :] += widening * np.outer([-1, 1], sizes[len(x) :])
    with np.errstate(invalid="ignore"):
        is_reached = relative_errors(values, sizes, ends, ends) <= NOISE
    return np.where(is_reached, 0.0, ends - values)


def _magnification(errors: Floats) -> float:
    largest = errors.max(initial=0.0)
    return min(1 / largest, _MOST_MAGNIFICATION) if 0 < largest < 1 else 1.0
