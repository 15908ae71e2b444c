"""Rows whose numbers are known only to lie in intervals, and the bounds that they imply."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.kernel.propagation import System, make_system
from pyomo_sd.presolve.cancellation import EPSILON


def term_ranges(values: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest of each product, from two rows with either factor's ends."""
    with np.errstate(invalid="ignore"):
        corners = np.vstack([values[0] * bounds, values[1] * bounds])
    corners[np.isnan(corners)] = 0.0  # zero beats infinity
    return corners.min(axis=0), corners.max(axis=0)


class Inequalities(NamedTuple):
    """Rows `coefficients . x <= side`, by their nonzeros. Each lies between `low` and `high`."""

    row: Ints
    column: Ints
    low: Floats
    high: Floats
    side: Floats  # the greatest in any outcome
    least_side: Floats

    @classmethod
    def of_rows(
        cls, row: Ints, column: Ints, values: Floats, rhs: Floats, offsets: Floats
    ) -> "Inequalities":
        """The upper side of each row, and then the lower side of each. Absent ones are empty.

        The rows are `offsets[0] <= values . x - rhs <= offsets[1]`. `values` and `rhs` each have a
        row of the least, and one of the greatest.
        """
        offset = np.append(offsets[1], -offsets[0])
        is_present = np.isfinite(offset)
        least, most = np.where(is_present, np.hstack([rhs, -rhs[::-1]]), 0.0) + offset
        rows = np.append(row, row + rhs.shape[1])
        kept = is_present[rows]
        low, high = np.hstack([values, -values[::-1]])[:, kept]
        return cls(rows[kept], np.tile(column, 2)[kept], low, high, most, least)

    def row_sums(self, terms: Floats) -> Floats:
        return np.bincount(self.row, terms, len(self.side)).astype(float)

    def weakest_system(self, bounds: Floats, integer: Flags, is_given: Flags) -> System:
        """Linear rows that hold in every outcome.

        A term moves to the side, at its least, if it `is_given` or no one coefficient is weakest.
        """
        own = bounds[:, self.column]
        values = np.where(own[0] >= 0, self.low, self.high)
        has_one_sign = (own[0] >= 0) | (own[1] <= 0)
        stays = (has_one_sign | (self.low == self.high)) & np.isfinite(values) & ~is_given
        side = self.side
        if not stays.all():
            least = np.where(stays, 0.0, term_ranges(np.array([self.low, self.high]), own)[0])
            rounding = EPSILON * self.row_sums(~stays * 1.0) * self.row_sums(np.abs(least))
            side = side - self.row_sums(least) + rounding
        where, shape = (self.row[stays], self.column[stays]), (len(side), len(integer))
        matrix = sparse.csr_array((values[stays], where), shape)
        limits = np.full(len(side), -np.inf), side
        return make_system(matrix, limits, (bounds[0], bounds[1]), integer.astype(float))
