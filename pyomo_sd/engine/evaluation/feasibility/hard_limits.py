"""The constraints of a recourse problem that can fail: those that no slack can always meet."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.solvers.polyhedron import Polyhedron

_HUGE = 1e20


class Coefficients(NamedTuple):
    """Entries of a matrix, each with its least and greatest value."""

    row: Ints
    column: Ints
    low: Floats
    high: Floats


@dataclass(frozen=True)
class HardLimits:
    """A recourse problem without its soft rows' limits, and with the worst coefficients.

    Where it has a solution, so has the whole problem. It is None as a `region` if some random
    coefficient has no worst value. Only the rows in `is_hard` can ever fail.
    """

    region: Polyhedron | None
    spacing: Floats
    is_hard: Flags
    harm: Floats  # 1 or -1 for a row that is only ever harder with a higher or a lower side
    has_random_matrix: Flags  # by row

    @cached_property
    def free_matrix(self) -> sparse.csr_array:
        """The pattern of the hard rows in the columns that are not fixed."""
        assert self.region is not None
        own, is_free = self.region.matrix.tocoo(), self.region.lower < self.region.upper
        kept = self.is_hard[own.row] & is_free[own.col]
        return sparse.csr_array((np.ones(kept.sum()), (own.row[kept], own.col[kept])), own.shape)

    @cached_property
    def blocks(self) -> Ints:
        """A label for each row. Rows with different labels share no variable."""
        own = self.free_matrix
        graph = sparse.block_array([[None, own], [own.T, None]], format="csr")
        return np.asarray(csgraph.connected_components(graph, directed=False)[1][: own.shape[0]])


def hard_limits(region: Polyhedron, spacing: Floats, random: Coefficients) -> HardLimits:
    """`random` takes the place of the region's own coefficients at the same positions."""
    entries = _all_entries(region.matrix, random)
    region = _reduced(region, spacing > 0, entries)
    has_lower, has_upper = np.isfinite(region.row_lower), np.isfinite(region.row_upper)
    is_hard, harm = has_lower | has_upper, 1.0 * has_lower - has_upper
    is_used = (region.lower != 0) | (region.upper != 0)
    is_random = (entries.low < entries.high) & is_hard[entries.row] & is_used[entries.column]
    has_random_matrix = np.bincount(entries.row[is_random], minlength=len(harm)) > 0
    worst = _with_worst_coefficients(region, entries, is_random, harm)
    return HardLimits(worst, spacing, is_hard, harm, has_random_matrix)


def as_inequalities(limits: HardLimits) -> tuple[HardLimits, Floats]:
    """Without the limit of an equation that its variables can always back away from, as flows
    can from a demand. That holds while each row's side is between the two rows returned.
    """
    assert limits.region is not None
    region, own = limits.region, limits.region.matrix.tocoo()
    sides, count = np.array([region.row_lower, region.row_upper]), len(limits.harm)
    ends = np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)
    row, column, value = (part[own.data != 0] for part in (own.row, own.col, own.data))
    has_lower, has_upper = np.isfinite(sides)[:, row]
    down_locks, up_locks = (
        np.bincount(
            column[np.where(way * value > 0, has_upper, has_lower)], None, len(region.lower)
        )
        for way in (-1, 1)
    )
    for side, way in ((1, -1), (0, 1)):
        falls = way * value < 0
        locks = np.where(falls, down_locks[column], up_locks[column])
        is_stuck = (locks > 1) | (limits.spacing[column] > 0)
        is_stuck &= (region.lower < region.upper)[column]
        is_loose = np.isfinite(sides).all(axis=0) & (np.bincount(row, is_stuck, count) == 0)
        bounds = np.where(falls, region.lower[column], region.upper[column])
        reach = np.bincount(row, value * bounds, count)
        ends[1 - side, is_loose] = reach[is_loose] - sides[side, is_loose]
        sides[side, is_loose] = -way * np.inf
    harm = 1.0 * np.isfinite(sides[0]) - np.isfinite(sides[1])
    region = replace(region, row_lower=sides[0], row_upper=sides[1])
    return replace(limits, region=region, harm=harm), ends


def _all_entries(matrix: sparse.csr_array, random: Coefficients) -> Coefficients:
    own, width = matrix.tocoo(), np.int64(matrix.shape[1])
    is_fixed = ~np.isin(own.row * width + own.col, random.row * width + random.column)
    fixed = (part[is_fixed & (own.data != 0)] for part in (own.row, own.col, own.data, own.data))
    return Coefficients._make(map(np.append, fixed, random))


def _reduced(region: Polyhedron, is_integer: Flags, entries: Coefficients) -> Polyhedron:
    """Dual fixing, as in a presolve with no objective, until nothing changes.

    A variable that can move one way and harm no row goes to that bound, and if it has none, its
    rows can always be met. One that harms only an equation can always make up that row's one side.
    """
    row, column, low, high = entries
    lower, upper, count = region.lower.copy(), region.upper.copy(), len(region.lower)
    sides = np.array([region.row_lower, region.row_upper])
    sign = 1.0 * (low > 0) - (high < 0)
    while True:
        before = np.isfinite(sides).sum() + (lower < upper).sum()
        for way, bound, other in ((1, upper, lower), (-1, lower, upper)):
            has_lower, has_upper = np.isfinite(sides)[:, row]
            rises, falls = (high > 0, low < 0)[::way]
            harms = (has_upper & rises) | (has_lower & falls)
            locks = np.bincount(column[harms], minlength=count)
            is_fixed = (locks == 0) & np.isfinite(bound)
            other[is_fixed] = bound[is_fixed]
            is_slack = (locks[column] == harms) & ~(harms & is_integer[column])
            is_slack &= np.isinf(bound)[column]
            sides[0, row[is_slack & (way * sign > 0)]] = -np.inf
            sides[1, row[is_slack & (way * sign < 0)]] = np.inf
        if np.isfinite(sides).sum() + (lower < upper).sum() == before:
            return Polyhedron(lower, upper, region.matrix, *sides)


def _with_worst_coefficients(
    region: Polyhedron, entries: Coefficients, is_random: Flags, harm: Floats
) -> Polyhedron | None:
    """A variable with a coefficient that has no worst value is held at zero, if it may be."""
    row, column, low, high = entries
    way = harm[row] * (1.0 * (region.lower >= 0) - (region.upper <= 0))[column]
    worst = np.where(way > 0, low, high)
    is_idle = np.zeros(len(region.lower), bool)
    is_idle[column[is_random & ((way == 0) | (np.abs(worst) > _HUGE))]] = True
    if ((region.lower > 0) | (region.upper < 0))[is_idle].any():
        return None
    lower, upper = (np.where(is_idle, 0.0, own) for own in (region.lower, region.upper))
    kept = ((lower != 0) | (upper != 0))[column] & (is_random | (low == high))
    matrix = sparse.csr_array((worst[kept], (row[kept], column[kept])), region.matrix.shape)
    return replace(region, lower=lower, upper=upper, matrix=matrix)
