"""Ranges of the duals by recursion, for a triangular second stage (Gose, 3.5.5).

Each row in turn is balanced by one of two variables of its own: one if what remains of its
right-hand side is positive, the other if it is negative. Simple recourse is the plainest case.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.bounding.ranges import times
from pyomo_sd.methods.bounding.rules.cell import Cell, Recourse, global_margins

_ROUNDING = 1e-10


class _Pair(NamedTuple):
    """A row's two variables, scaled to +1 and -1 in it: their costs, and their later entries."""

    row: int
    costs: Floats
    later: Floats


def _span(weights: Floats, ranges: Floats) -> Floats:
    """The least and the greatest of `weights . values`, for each row of weights."""
    terms = times(ranges[:, None, :], np.atleast_2d(weights))
    return np.array([terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)])


class Recursion:
    def __init__(self, recourse: Recourse) -> None:
        self._recourse = recourse
        lower, upper, matrix = recourse.lower, recourse.upper, recourse.matrix.toarray()
        moves = lower < upper
        if (moves & (np.isfinite(lower) == np.isfinite(upper))).any():
            raise _unsuited()
        self._resting = matrix @ np.where(np.isfinite(lower), lower, upper)
        sign = np.where(np.isfinite(lower), 1.0, -1.0)[moves]
        self._pairs = _triangular(matrix[:, moves] * sign, recourse.cost[moves] * sign)
        self._dual_ranges(np.tile([[-np.inf], [np.inf]], len(matrix)))

    def __call__(self, cell: Cell) -> Floats:
        shifts = np.array([cell.low, cell.high]) - cell.mean
        remaining = cell.rhs - self._resting + _span(self._recourse.steps, shifts)
        for pair in self._pairs:
            least, most = remaining[:, pair.row]
            levels = np.maximum([[least, -most], [most, -least]], 0)
            remaining += _span(-pair.later.T, levels)
        slopes = _span(self._recourse.steps.T, self._dual_ranges(remaining))
        return np.minimum(
            cell.excess * (slopes[1] - slopes[0]), global_margins(self._recourse, cell)
        )

    def _dual_ranges(self, remaining: Floats) -> Floats:
        ranges = np.zeros_like(remaining)
        for pair in reversed(self._pairs):
            # The recursion is optimal only if using both variables at once can never pay.
            if _span(pair.later.sum(axis=0), ranges)[1, 0] > pair.costs.sum() + _ROUNDING:
                raise _unsuited()
            reduced = pair.costs + _span(-pair.later, ranges)
            if_positive, if_negative = reduced[:, 0], -reduced[::-1, 1]
            least, most = remaining[:, pair.row]
            ranges[0, pair.row] = (if_positive if least >= 0 else if_negative)[0]
            ranges[1, pair.row] = (if_negative if most <= 0 and least < 0 else if_positive)[1]
        return ranges


def _triangular(matrix: Floats, cost: Floats) -> list[_Pair]:
    pairs, is_open = [], np.ones(matrix.shape[1], bool)
    for _ in matrix:
        counts = np.count_nonzero(matrix[:, is_open], axis=1)
        row = int((counts == 2).argmax())
        columns = np.flatnonzero(is_open & (matrix[row] != 0))
        if len(columns) != 2 or matrix[row, columns].prod() > 0:
            raise _unsuited()
        columns = columns[np.argsort(-matrix[row, columns])]
        sizes, is_open[columns] = np.abs(matrix[row, columns]), False
        later = matrix[:, columns] * (np.arange(len(matrix)) != row)[:, None] / sizes
        pairs.append(_Pair(row, cost[columns] / sizes, later.T))
    return pairs


def _unsuited() -> UnsupportedError:
    return UnsupportedError(
        "The rule 'recursion' needs each second-stage constraint, in turn, to be balanced by one "
        "of two one-sided variables of its own. Leave out the option rule."
    )
