"""What the rules work on: one decision's second stage, and one cell of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.methods.bounding.ranges import times
from pyomo_sd.methods.bounding.support.marginals import Marginal
from pyomo_sd.runtime.budget import Budget

_KNOTS = 9
# How far the knots reach into an unbounded tail, in mean excesses: 2.4 deviations of a normal.
_REACH = 6


@dataclass(frozen=True)
class Recourse:
    """`min cost . y` with `matrix y = rhs + steps shift` and bounds. The columns include slacks."""

    matrix: sparse.csr_array
    cost: Floats
    lower: Floats
    upper: Floats
    steps: Floats  # a column for each coordinate
    up: Floats  # the global bounds on `duals . steps`, and on minus that
    down: Floats
    dual_bounds: Floats  # two rows: the user's `dual_bounds`
    marginals: list[Marginal]
    budget: Budget


class Cell(NamedTuple):
    """`rhs` and `value` are those at the mean."""

    low: Floats
    high: Floats
    mean: Floats
    excess: Floats
    rhs: Floats
    value: float


class Knots(NamedTuple):
    """Shifts along one coordinate, and the mean distance of the outcome above and below each."""

    shifts: Floats
    above: Floats
    below: Floats


Rule = Callable[[Cell], Floats]


def global_margins(recourse: Recourse, cell: Cell) -> Floats:
    return times(cell.excess, recourse.up + recourse.down)


def shared_out(recourse: Recourse, cell: Cell, bound: float) -> Floats:
    """Margins that add up to this bound, unless the global ones are tighter."""
    widest = global_margins(recourse, cell)
    if not bound - cell.value < widest.sum():
        return widest
    shares = (
        widest if np.isfinite(widest).all() else cell.excess * np.abs(recourse.steps).sum(axis=0)
    )
    return max(bound - cell.value, 0.0) * shares / max(shares.sum(), 1e-300)


def knots(recourse: Recourse, cell: Cell, axis: int) -> Knots:
    low, high, mean, excess = (row[axis] for row in (cell.low, cell.high, cell.mean, cell.excess))
    ends = np.where(
        np.isfinite([low, high]), [low, high], mean + _REACH * excess * np.array([-1, 1])
    )
    points = np.unique([np.linspace(end, mean, _KNOTS // 2 + 1) for end in ends])
    above = recourse.marginals[axis].excess_over(low + 0 * points, high + 0 * points, points)
    above = np.where(points == high, 0.0, above)
    return Knots(
        points - mean, above, np.where(points == low, 0.0, np.maximum(above + points - mean, 0))
    )
