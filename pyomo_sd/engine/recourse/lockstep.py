"""The simplex method in NumPy, with all outcomes of a batch pivoting at once.

It serves small programs while the kernel is not compiled. It follows the kernel's rules, and gives
only optimal answers that it has checked on the original data.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.check.duality import without_noise, without_rounding
from pyomo_sd.engine.check.feasibility import relative_errors
from pyomo_sd.engine.forms.precision import primal_tolerance
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    DUAL_TOLERANCE,
    FREE,
    HARRIS_SLACK,
    ROUNDING,
    SMALLEST_PIVOT,
    Batch,
    make_lp,
)

_NUMBERS_AT_ONCE = 2**17  # which stay in the processor's cache
_MOST_PIVOTS_PER_ROW = 10


@dataclass
class _Bases:
    """One basis for each of some outcomes, along the first axis of every array."""

    outcome: Ints
    status: Ints
    head: Ints
    inverse: Floats
    primal: Floats  # of the basic variables

    def take(self, chosen: Any) -> "_Bases":
        return _Bases(*(array[chosen] for array in vars(self).values()))

    def put(self, some: "_Bases") -> None:
        for whole, part in zip(vars(self).values(), vars(some).values(), strict=True):
            whole[some.outcome] = part


class Lockstep:
    """For a fixed matrix. Right-hand sides and costs may be random."""

    def __init__(self, form: RecourseForm) -> None:
        self._varying, self._tolerance = form.varying, primal_tolerance(form)
        rows = len(form.recourse.row_lower)
        self._cost = np.concatenate([form.recourse_cost, np.zeros(rows)])
        self._lower, self._upper = bounds = form.recourse.bounds_with_slacks()
        self._perturbation = make_lp(form.recourse.matrix, self._cost, *bounds, 0.0).perturbation
        self._matrix = np.hstack([form.recourse.matrix.toarray(), np.eye(rows)])
        self._columns = np.ascontiguousarray(self._matrix.T)
        self._can_move = self._lower < self._upper
        self._has_free = (np.isinf(self._lower) & np.isinf(self._upper)).any()
        self._length = max(_NUMBERS_AT_ONCE // (rows**2 + 2 * len(self._cost)), 1)
        self._most_pivots = _MOST_PIVOTS_PER_ROW * (rows + 1)

    def solve(self, batch: Batch, anchor: Ints) -> int:
        """Returns the pivots. An outcome that it does not solve gets the value NaN."""
        pivots, batch.values[:] = 0, np.nan
        for start in range(0, len(batch.values), self._length):
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                pivots += self._solve(batch.part(slice(start, start + self._length)), anchor)
        return pivots

    def _solve(self, batch: Batch, anchor: Ints) -> int:
        rhs = np.tile(batch.base, (len(batch.values), 1))
        np.add.at(rhs.T, batch.rows, (batch.deviations * batch.multipliers).T)
        cost = np.tile(self._cost, (len(rhs), 1))
        cost[:, self._varying.cost_column] += batch.deviations[:, self._varying.cost_entry]
        bases = self._load(batch, anchor, rhs)
        pivots = self._iterate_dual(bases, cost)
        duals, reduced = self._price(bases, cost)
        if len(mispriced := np.flatnonzero(~self._is_dual_feasible(bases, reduced))):
            pivots += self._iterate_primal(bases, bases.take(mispriced), cost)
            duals, reduced = self._price(bases, cost)
        self._record(batch, bases, rhs, duals, reduced)
        return pivots

    def _load(self, batch: Batch, anchor: Ints, rhs: Floats) -> _Bases:
        """Each outcome's own basis, or else the anchor. Raises `LinAlgError` if one is singular."""
        starts, which = anchor[None], np.zeros(len(rhs), int)
        if len(batch.bases):
            own = np.where(batch.bases[:, :1] != 0, batch.bases, anchor)
            _, first, which = np.unique(own.view(f"V{len(anchor)}")[:, 0], True, True)
            starts = own[first]
        if ((starts == BASIC).sum(axis=1) != rhs.shape[1]).any():
            raise np.linalg.LinAlgError
        head = np.nonzero(starts == BASIC)[1].reshape(len(starts), -1)
        inverse = np.linalg.inv(self._columns[head].transpose(0, 2, 1))[which]
        primal = _times(inverse, rhs - (self._resting(starts) @ self._columns)[which])
        return _Bases(np.arange(len(rhs)), starts[which], head[which], inverse, primal)

    def _iterate_dual(self, bases: _Bases, cost: Floats) -> int:
        """Reach feasibility, under costs shifted so that every start is dual feasible."""
        going = bases.take(self._excess(bases).any(axis=1))
        if not len(going.outcome):
            return 0
        direction, pivots = self._direction(going.status), 0
        reduced = self._price(going, cost[going.outcome])[1]
        reduced = direction * (np.maximum(reduced * direction, 0.0) + self._perturbation)
        excess = self._excess(going)
        for _ in range(self._most_pivots):
            each, weights = np.arange(len(excess)), np.einsum("nij,nij->ni", *[going.inverse] * 2)
            row = (excess**2 / weights).argmax(axis=1)
            excess = excess[each, row]
            tableau = (going.inverse[each, row] * np.sign(excess)[:, None]) @ self._matrix
            direction = self._direction(going.status, tableau)
            entering, is_found = _harris(reduced * direction, tableau * direction)
            step = np.maximum(reduced[each, entering] / tableau[each, entering], 0.0)
            reduced -= step[:, None] * tableau
            reduced[each, entering] = 0.0
            column = _times(going.inverse, self._columns[entering])
            self._exchange(going, row, entering, column, excess / column[each, row], excess > 0)
            pivots, excess = pivots + int(is_found.sum()), self._excess(going)
            if not (goes_on := excess.any(axis=1) & is_found).all():
                bases.put(going.take(~goes_on & is_found))
                going, reduced, excess = going.take(goes_on), reduced[goes_on], excess[goes_on]
            if not goes_on.any():
                break
        return pivots

    def _iterate_primal(self, bases: _Bases, going: _Bases, cost: Floats) -> int:
        """Reach optimality under the true costs."""
        going, pivots = going.take(~self._excess(going).any(axis=1)), 0
        for _ in range(self._most_pivots):
            reduced = self._price(going, cost[going.outcome])[1]
            rates = reduced * self._direction(going.status, -reduced)
            goes_on = rates.min(axis=1) < -0.5 * DUAL_TOLERANCE
            bases.put(going.take(~goes_on))
            if not goes_on.any():
                break
            going, entering = going.take(goes_on), rates[goes_on].argmin(axis=1)
            self._enter(going, entering, -np.sign(reduced[goes_on, entering]))
            pivots += len(entering)
        return pivots

    def _enter(self, bases: _Bases, entering: Ints, direction: Floats) -> None:
        """Move each entering variable until it, or a basic one, meets a bound."""
        each, column = np.arange(len(entering)), _times(bases.inverse, self._columns[entering])
        fall = direction[:, None] * column
        limit = np.where(fall > 0, self._lower[bases.head], self._upper[bases.head])
        room = np.maximum((bases.primal - limit) * np.sign(fall), 0.0)
        row, is_found = _harris(room, np.abs(fall))
        step = np.where(is_found, room[each, row] / np.abs(fall[each, row]), np.inf)
        span = (self._upper - self._lower)[entering]
        flips = span <= step
        flipped = bases.take(flips)
        self._exchange(bases, row, entering, column, direction * step, fall[each, row] < 0)
        flipped.outcome = np.flatnonzero(flips)
        flipped.primal -= span[flips, None] * fall[flips]
        sides = np.where(direction[flips] > 0, AT_UPPER, AT_LOWER)
        flipped.status[np.arange(len(sides)), entering[flips]] = sides
        outcomes = bases.outcome.copy()
        bases.put(flipped)
        bases.outcome = outcomes

    def _exchange(
        self, bases: _Bases, row: Ints, entering: Ints, column: Floats, move: Floats, to_upper: Any
    ) -> None:
        each = np.arange(len(row))
        bases.primal -= move[:, None] * column
        bases.primal[each, row] = self._resting(bases.status[each, entering], entering) + move
        bases.status[each, bases.head[each, row]] = np.where(to_upper, AT_UPPER, AT_LOWER)
        bases.status[each, entering], bases.head[each, row] = BASIC, entering
        pivot_row = bases.inverse[each, row] / column[each, row, None]
        bases.inverse -= np.einsum("ni,nj->nij", column, pivot_row)
        bases.inverse[each, row] = pivot_row

    def _record(
        self, batch: Batch, bases: _Bases, rhs: Floats, duals: Floats, reduced: Floats
    ) -> None:
        """Write the answers whose primal and dual solutions are both feasible."""
        levels = self._resting(bases.status)
        constants = np.einsum("nj,nj->n", reduced, levels)
        np.put_along_axis(levels, bases.head, bases.primal, axis=1)
        levels = without_noise(levels).clip(self._lower, self._upper)
        sizes = np.abs(levels) @ np.abs(self._columns) + batch.base_sizes
        holds = (relative_errors(levels @ self._columns, sizes, rhs, rhs) <= ROUNDING).all(axis=1)
        holds &= self._is_dual_feasible(bases, reduced)
        values = constants + np.einsum("ni,ni->n", duals, rhs)
        holds &= np.isfinite(values)
        batch.values[holds] = values[holds]
        if len(batch.duals):
            batch.duals[holds], batch.constants[holds] = duals[holds], constants[holds]
        if len(batch.bases):
            batch.bases[holds] = bases.status[holds]
        if len(batch.levels):
            batch.levels[holds] = levels[holds][:, batch.watched]

    def _price(self, bases: _Bases, cost: Floats) -> tuple[Floats, Floats]:
        """The duals and the reduced costs."""
        duals = np.einsum("ni,nij->nj", np.take_along_axis(cost, bases.head, 1), bases.inverse)
        duals = without_noise(duals)
        sizes = np.abs(cost) + np.abs(duals) @ np.abs(self._matrix)
        return duals, without_rounding(cost - duals @ self._matrix, sizes)

    def _is_dual_feasible(self, bases: _Bases, reduced: Floats) -> Any:
        may_fall = (bases.status != AT_LOWER) & (self._can_move | (bases.status == BASIC))
        may_rise = (bases.status != AT_UPPER) & (self._can_move | (bases.status == BASIC))
        gains = (may_fall & ~(reduced <= 0)) | (may_rise & ~(reduced >= 0))
        return ~gains.any(axis=1)

    def _excess(self, bases: _Bases) -> Floats:
        """How far each basic variable is beyond a bound, or 0 within the tolerance."""
        inside = bases.primal.clip(self._lower[bases.head], self._upper[bases.head])
        excess = bases.primal - inside
        return np.where(np.abs(excess) <= self._tolerance, 0.0, excess)

    def _resting(self, status: Ints, variables: Any = slice(None)) -> Floats:
        at_upper = np.where(status == AT_UPPER, self._upper[variables], 0.0)
        return np.where(status == AT_LOWER, self._lower[variables], at_upper)

    def _direction(self, status: Ints, wanted: Floats | None = None) -> Any:
        """The way each nonbasic variable can move. A free one takes the sign of `wanted`."""
        direction = ((status == AT_LOWER).view(np.int8) - (status == AT_UPPER)) * self._can_move
        if self._has_free and wanted is not None:
            return np.where(status == FREE, np.sign(wanted), direction)
        return direction


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def _harris(room: Floats, pivots: Floats) -> tuple[Ints, Any]:
    """In each row, the largest pivot among those that block first, and whether any blocks."""
    blocks = pivots > SMALLEST_PIVOT
    longest = np.where(blocks, (room + HARRIS_SLACK) / pivots, np.inf).min(axis=1, keepdims=True)
    is_first = blocks & (room <= longest * pivots)
    return (pivots * is_first).argmax(axis=1), is_first.any(axis=1)
