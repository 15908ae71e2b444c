"""The multi-cut master problem (Birge and Louveaux, 1988), for the nodes of a search tree.

Each group of outcomes has a variable for its cost. All cuts stay in a pool, and HiGHS holds only
those that were lately violated or binding.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.engine.solvers.polyhedron import Unbounded

_GROUPS = 16
_POOL_NUMBERS, _FEWEST_SLOTS = 2**19, 32
_IDLE_SOLVES = 8
_PINNED = 2**62


class Minimum(NamedTuple):
    bound: float
    x: Floats  # of the free variables, as are the reduced costs
    reduced: Floats


class MultiCutMaster:
    """Variables that `box` fixes are left out, and the rest are `free`.

    `first_cuts` has a cut for each outcome. They are kept for good. If they do not bound the
    cost, `minimum` raises `Unbounded`.
    """

    def __init__(
        self, region: Region, box: Box, first_cost: Floats, weights: Floats, first_cuts: Floats
    ) -> None:
        self.free, self.solves = np.flatnonzero(box[0] < box[1]), 0
        self._region, self._fixed = region, np.append(1.0, np.where(box[0] < box[1], 0.0, box[0]))
        self._first_cost = first_cost
        groups, count = min(_GROUPS, len(weights)), len(weights)
        where = np.arange(count) * groups // count, np.arange(count)
        self._grouping = sparse.csr_array((weights, where), (groups, count))
        self._offset, endless = float(first_cost @ self._fixed), np.full(groups, np.inf)
        cost = np.append(first_cost[1 + self.free], np.ones(groups))
        bounds = np.append(box[0][self.free], -endless), np.append(box[1][self.free], endless)
        self._program = LinearProgram(cost, *bounds)
        slots = max(_POOL_NUMBERS // (groups * (1 + len(self.free))), _FEWEST_SLOTS)
        self._pool = np.zeros((groups, slots, 1 + len(self.free)))
        self._pool[:, :, 0] = -np.inf
        self._last_use, self._filled = np.zeros((groups, slots), int), 0
        self._row_use = np.empty(0, int)  # when each of HiGHS's rows was last binding
        self._known_rows: set[bytes] = set()
        self.follow_region()
        self.add(first_cuts)
        self._add_rows(np.arange(groups), self._pool[:, 0], _PINNED)

    def point(self, x: Floats) -> Floats:
        point = self._fixed.copy()
        point[1 + self.free] = x
        return point

    def model(self, x: Floats) -> float:
        """The objective as the pool has it, which is infinite outside the region."""
        own, point = self._region.polyhedron, self.point(x)
        activity = own.matrix @ point[1:]
        if ((activity < own.row_lower - 1e-9) | (activity > own.row_upper + 1e-9)).any():
            return np.inf
        heights = self._pool[:, : self._filled] @ np.append(1.0, x)
        return float(self._first_cost @ point + heights.max(axis=1).sum())

    def add(self, cuts: Floats) -> None:
        """One for each outcome's recourse cost. They take the place of those unused for longest."""
        grouped = self._grouping @ cuts
        where = np.arange(len(grouped)), self._last_use.argmin(axis=1)
        self._pool[where] = np.column_stack([grouped @ self._fixed, grouped[:, 1 + self.free]])
        self._last_use[where] = self.solves + 1
        self._filled = min(self._filled + 1, self._pool.shape[1])

    def follow_region(self) -> None:
        """Take up the region's rows, or the feasibility cuts that it has gained since."""
        own, first = self._region.polyhedron, len(self._region.polyhedron.row_lower)
        cuts = [cut.tobytes() for cut in self._region.state()[0]]
        first -= len(cuts)
        new = [first + k for k, key in enumerate(cuts) if key not in self._known_rows]
        rows = np.array(new if len(self._row_use) else range(len(own.row_lower)), int)
        self._known_rows.update(cuts)
        matrix, shift = own.matrix[rows][:, self.free], own.matrix[rows] @ self._fixed[1:]
        lower, upper = own.row_lower[rows] - shift, own.row_upper[rows] - shift
        sizes = abs(own.matrix[rows]) @ np.abs(self._fixed[1:])
        matters = (np.diff(matrix.indptr) > 0) | (lower > 1e-9) | (upper < -1e-9)
        self._program.add_rows(matrix[matters], lower[matters], upper[matters], sizes[matters])
        self._row_use = np.append(self._row_use, np.full(matters.sum(), _PINNED))

    def minimum(self, box: Box, cutoff: float, tolerance: float) -> Minimum | None:
        """Within bounds on the free variables, or None if they leave nothing.

        It heeds the pool to within `tolerance`, or until the bound has passed the cutoff.
        """
        program, size = self._program, len(self.free)
        program.set_bounds(*box)
        self._drop_idle_rows()
        while True:
            self.solves += 1
            if (verdict := program.solve()) == "infeasible":
                return None
            if verdict == "unbounded":
                raise Unbounded
            lower, _, x, duals, reduced, _ = program.certify(needs_solution=False)
            if lower == np.inf:
                return None
            self._row_use[(duals != 0) & (self._row_use != _PINNED)] = self.solves
            bound = lower + self._offset
            if bound >= cutoff or not self._separate(x[:size], x[size:], tolerance):
                return Minimum(bound, np.clip(x[:size], *box), reduced[:size])

    def _separate(self, x: Floats, costs: Floats, tolerance: float) -> bool:
        """Give HiGHS each group's most violated cut, unless all of them together add little."""
        heights = self._pool[:, : self._filled] @ np.append(1.0, x)
        best, excess = heights.argmax(axis=1), heights.max(axis=1) - costs
        if np.maximum(excess, 0).sum() <= max(tolerance, 1e-8 * (len(costs) + np.abs(costs).sum())):
            return False
        groups = np.flatnonzero(excess >= 0.1 * excess.max())
        self._last_use[groups, best[groups]] = self.solves + 1
        self._add_rows(groups, self._pool[groups, best[groups]], self.solves)
        return True

    def _add_rows(self, groups: Ints, cuts: Floats, use: int) -> None:
        rows = np.hstack([-cuts[:, 1:], np.eye(len(self._pool))[groups]])
        self._program.add_rows(rows, cuts[:, 0].copy(), np.full(len(cuts), np.inf))
        self._row_use = np.append(self._row_use, np.full(len(cuts), use))

    def _drop_idle_rows(self) -> None:
        idle = np.flatnonzero(self._row_use < self.solves - _IDLE_SOLVES)
        if len(idle) >= len(self._pool):
            self._program.delete_rows(idle)
            self._row_use = np.delete(self._row_use, idle)
