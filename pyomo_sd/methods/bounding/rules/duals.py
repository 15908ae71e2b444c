"""Narrower ranges for the duals that are optimal somewhere in a cell (Gose, 3.5.2 to 3.5.4).

Each rule restricts the dual polyhedron, whose variables are the row duals and then the reduced
costs at each finite lower and upper bound. Where a global range is infinite, some outcome of the
cell may have no optimal dual at all, so nothing is narrowed.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, Unbounded, linear_program
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.bounding.ranges import maximum, times
from pyomo_sd.methods.bounding.rules.cell import Cell, Recourse, global_margins

# How clearly a variable must be off its bound, or a reduced cost off zero.
_CLEAR = 1e-7
# Optimality conditions are loosened by this, so that rounding cuts off no dual.
_LOOSE = 1e-9


class DualRule:
    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self.rows, columns = recourse.matrix.shape
        self.floored, self.capped = (
            np.flatnonzero(np.isfinite(b)) for b in (recourse.lower, recourse.upper)
        )
        identity, extra = (
            sparse.eye_array(columns, format="csc"),
            len(self.floored) + len(self.capped),
        )
        self.duals = Polyhedron(
            lower=np.append(recourse.dual_bounds[0], np.zeros(extra)),
            upper=np.append(recourse.dual_bounds[1], np.full(extra, np.inf)),
            matrix=sparse.hstack(
                [recourse.matrix.T, identity[:, self.floored], -identity[:, self.capped]],
                format="csr",
            ),
            row_lower=recourse.cost,
            row_upper=recourse.cost,
        )
        self.slopes = np.pad(recourse.steps.T, ((0, 0), (0, extra)))

    def __call__(self, cell: Cell) -> Floats:
        recourse = self.recourse
        if np.isinf(recourse.up + recourse.down).any() or not cell.excess.any():
            return global_margins(recourse, cell)
        most, margins = self.maximizer(cell), np.zeros(len(cell.excess))
        for axis in np.flatnonzero(cell.excess).tolist():
            recourse.budget.check()
            up = min(most(self.slopes[axis]), recourse.up[axis])
            down = min(most(-self.slopes[axis]), recourse.down[axis])
            margins[axis] = cell.excess[axis] * max(up + down, 0.0)
        return margins

    def maximizer(self, cell: Cell) -> Callable[[Floats], float]:
        """Bounds a linear function over the duals that may be optimal in the cell."""
        raise NotImplementedError

    def objective(self, cell: Cell) -> Floats:
        """The dual objective at the cell's mean."""
        return np.concatenate(
            [cell.rhs, self.recourse.lower[self.floored], -self.recourse.upper[self.capped]]
        )

    def primals(self, cell: Cell) -> Polyhedron:
        """The variables, and then the shifts from the cell's mean."""
        recourse = self.recourse
        return Polyhedron(
            lower=np.append(recourse.lower, cell.low - cell.mean),
            upper=np.append(recourse.upper, cell.high - cell.mean),
            matrix=sparse.hstack(
                [recourse.matrix, sparse.csr_array(-recourse.steps)], format="csr"
            ),
            row_lower=cell.rhs,
            row_upper=cell.rhs,
        )


def _over(region: Polyhedron) -> Callable[[Floats], float]:
    program = linear_program(np.zeros(len(region.lower)), region)
    return lambda weights: maximum(program, np.pad(weights, (0, len(region.lower) - len(weights))))


def _side_by_side(parts: list[Polyhedron], rows: sparse.csr_array, upper: Floats) -> Polyhedron:
    """The parts' product, with `rows . all variables <= upper`."""
    return Polyhedron(
        lower=np.concatenate([part.lower for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
        matrix=sparse.vstack(
            [sparse.block_diag([part.matrix for part in parts]), rows], format="csr"
        ),
        row_lower=np.concatenate(
            [*(part.row_lower for part in parts), np.full(len(upper), -np.inf)]
        ),
        row_upper=np.concatenate([*(part.row_upper for part in parts), upper]),
    )


def _box(lower: Floats, upper: Floats) -> Polyhedron:
    return Polyhedron(lower, upper, sparse.csr_array((0, len(lower))), np.empty(0), np.empty(0))


class Relaxation(DualRule):
    """Strong duality, with McCormick's envelope for each product of a slope and a shift."""

    def maximizer(self, cell: Cell) -> Callable[[Floats], float]:
        recourse, count = self.recourse, len(cell.mean)
        identity, no_y = np.eye(count), np.zeros((count, len(recourse.cost)))
        rows = [
            np.concatenate(
                [-self.objective(cell), recourse.cost, np.zeros(count), -np.ones(count)]
            )[None]
        ]
        upper = [np.array([_LOOSE])]
        for shift, slope in (
            (cell.low - cell.mean, recourse.up),
            (cell.high - cell.mean, -recourse.down),
        ):
            finite = np.isfinite(shift)
            shift = np.where(finite, shift, 0.0)
            rows.append(
                np.hstack([-shift[:, None] * self.slopes, no_y, -slope * identity, identity])[
                    finite
                ]
            )
            upper.append((-shift * slope)[finite])
        products = _box(np.full(count, -np.inf), np.full(count, np.inf))
        parts = [self.duals, self.primals(cell), products]
        return _over(_side_by_side(parts, sparse.csr_array(np.vstack(rows)), np.concatenate(upper)))


class Slackness(DualRule):
    """Algorithm 3: ranges of the duals fix variables, whose ranges in turn fix reduced costs."""

    def maximizer(self, cell: Cell) -> Callable[[Floats], float]:
        duals, primals = self.duals, self.primals(cell)
        while True:
            most = _over(duals)
            primals = self._fixed_by(most, primals)
            upper = np.where(self._off_bounds(primals, duals), 0.0, duals.upper)
            if np.array_equal(upper, duals.upper):
                return most
            duals = replace(duals, upper=upper)

    def _fixed_by(self, most: Callable[[Floats], float], primals: Polyhedron) -> Polyhedron:
        recourse, entries = self.recourse, self.recourse.matrix.tocoo()
        ranges = np.array([(-most(-unit), most(unit)) for unit in np.eye(self.rows)]).T
        terms, columns = times(ranges[:, entries.row], entries.data), len(recourse.cost)
        least = recourse.cost - np.bincount(entries.col, terms.max(axis=0), columns)
        greatest = recourse.cost - np.bincount(entries.col, terms.min(axis=0), columns)
        lower, upper = primals.lower.copy(), primals.upper.copy()
        at_lower, at_upper = np.flatnonzero(least > _CLEAR), np.flatnonzero(greatest < -_CLEAR)
        upper[at_lower], lower[at_upper] = recourse.lower[at_lower], recourse.upper[at_upper]
        return replace(primals, lower=lower, upper=upper)

    def _off_bounds(self, primals: Polyhedron, duals: Polyhedron) -> Floats:
        """For each dual variable, whether its primal variable never touches that bound."""
        program, size = linear_program(np.zeros(len(primals.lower)), primals), len(primals.lower)
        sides = [(j, -1.0, self.recourse.lower[j]) for j in self.floored.tolist()]
        sides += [(j, 1.0, self.recourse.upper[j]) for j in self.capped.tolist()]
        found, seen = np.zeros(len(duals.upper), bool), np.full(size, np.nan)
        for index, (column, sign, bound) in enumerate(sides, start=self.rows):
            self.recourse.budget.check()
            if duals.upper[index] and not abs(seen[column] - bound) <= _CLEAR:
                furthest = maximum(program, sign * np.eye(1, size, column)[0])
                found[index] = furthest < sign * bound - _CLEAR
                seen = program.solution if math.isfinite(furthest) else seen
        return found


class Disjunction(DualRule):
    """A dual that the mean's own beats at every corner of the cell is optimal nowhere in it.

    A binary for each coordinate chooses the corner. That is exact where the thesis uses a cone.
    """

    def maximizer(self, cell: Cell) -> Callable[[Floats], float]:
        recourse, count, objective = self.recourse, len(cell.mean), self.objective(cell)
        program = linear_program(-objective, self.duals)
        if np.isinf(cell.high - cell.low).any() or program.solve() != "optimal":
            return lambda weights: math.inf
        found = program.certify(needs_solution=False)
        own, best = self.slopes @ found.x, -found.lower
        rise, fall = np.maximum(recourse.up - own, 0), np.maximum(recourse.down + own, 0)
        one, none, no_duals = np.eye(count), np.zeros((count, count)), 0 * self.slopes
        change = np.hstack([self.slopes, -one, one, none])  # the rise, less the fall
        beats = np.concatenate(
            [-objective, cell.mean - cell.high, cell.low - cell.mean, np.zeros(count)]
        )
        rows = [
            change,
            -change,
            np.hstack([no_duals, one, none, -rise * one]),
            np.hstack([no_duals, none, one, fall * one]),
            beats,
        ]
        choices = _box(np.zeros(3 * count), np.append(np.full(2 * count, np.inf), np.ones(count)))
        limits = np.concatenate([own, -own, 0 * rise, fall, [-best]]) + _LOOSE
        region = _side_by_side([self.duals, choices], sparse.csr_array(np.vstack(rows)), limits)
        return lambda weights: self._integer_maximum(region, weights, count)

    def _integer_maximum(self, region: Polyhedron, weights: Floats, binaries: int) -> float:
        size = len(region.lower)
        cost, is_binary = (
            -np.pad(weights, (0, size - len(weights))),
            np.arange(size) >= size - binaries,
        )
        with contextlib.suppress(Infeasible, Unbounded, NumericalError):
            program = Milp(cost, region, is_binary, np.ones(size), needs_fine_tolerances=True)
            return -program.solve(self.recourse.budget, lambda value: 1e-6).lower
        return math.inf
