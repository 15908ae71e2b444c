"""Cells in which the cost is linear, since the basis that is optimal at the mean stays so."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.check.duality import without_noise
from pyomo_sd.engine.check.feasibility import relative_errors
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.kernel.state import AT_LOWER, AT_UPPER, BASIC, ROUNDING
from pyomo_sd.methods.bounding.ranges import times
from pyomo_sd.methods.bounding.support.coordinates import Coordinates
from pyomo_sd.methods.bounding.support.partition import Cells

# Each basis costs a factorisation, so the other cells are tested only if one of these passes.
_PROBES = 16


class BasisTest:
    """Tests if one basis is feasible throughout a cell. `steps` moves the right-hand sides."""

    def __init__(
        self, context: Context, coordinates: Coordinates, point: Floats, steps: Floats
    ) -> None:
        self._context, self._coordinates, self._point = context, coordinates, point
        self._steps = steps
        form, rows = context.form, steps.shape[1]
        self._matrix = sparse.hstack([form.recourse.matrix, sparse.eye_array(rows)], format="csc")
        self._lower, self._upper = form.recourse.bounds_with_slacks()
        where = np.arange(len(form.entry_row)), form.entry_row
        self._shifts = sparse.csr_array((point[form.entry_column], where), (len(where[0]), rows))

    def passed_by(self, cells: Cells) -> Flags:
        probes = cells.take(slice(None, None, cells.size // _PROBES + 1))
        if not cells.size or not self._test(probes).any():
            return np.zeros(cells.size, bool)
        return self._test(cells)

    def _test(self, cells: Cells) -> Flags:
        form, oracle = self._context.form, self._context.oracle
        outcomes = form.deviations(self._coordinates.parameters(cells.mean, cells.listed))
        bases, passed = oracle.new_bases(cells.size), np.zeros(cells.size, bool)
        is_solved = np.isfinite(oracle.values(self._point, outcomes, bases)) & (bases[:, 0] != 0)
        sides = form.linking @ self._point + outcomes @ self._shifts
        sharing: dict[bytes, list[int]] = {}
        for cell in np.flatnonzero(is_solved).tolist():
            sharing.setdefault(bases[cell].tobytes(), []).append(cell)
        for own in sharing.values():
            passed[own] = self._stays_feasible(bases[own[0]], cells.take(own), sides[own])
        return passed

    def _stays_feasible(self, status: Ints, cells: Cells, sides: Floats) -> Flags:
        basic = np.flatnonzero(status == BASIC)
        resting = np.select([status == AT_LOWER, status == AT_UPPER], [self._lower, self._upper])
        factors = splu(self._matrix[:, basic])
        least = without_noise(factors.solve((sides - self._matrix @ resting).T).T)
        slack = ROUNDING * np.abs(least)
        most, rates = least.copy(), without_noise(factors.solve(self._steps.T).T)
        if not self._solves(basic, rates, self._steps):
            return np.zeros(cells.size, bool)
        shifts = np.array([cells.low, cells.high]) - cells.mean
        for axis, rate in enumerate(rates):
            moves = times(shifts[:, :, axis, None], rate)
            least += moves.min(axis=0)
            most += moves.max(axis=0)
        within = (least >= self._lower[basic] - slack) & (most <= self._upper[basic] + slack)
        return np.asarray(within.all(axis=1))

    def _solves(self, basic: Ints, values: Floats, sides: Floats) -> bool:
        """Whether these rows of the basic variables' values give those right-hand sides."""
        matrix = self._matrix[:, basic].T
        errors = relative_errors(values @ matrix, np.abs(values) @ abs(matrix), sides, sides)
        return bool((errors <= ROUNDING).all())
