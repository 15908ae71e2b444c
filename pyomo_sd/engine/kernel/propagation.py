"""Bound propagation: what each row implies for one variable, given the others' bounds.

Every deduction is rounded outward, in proportion to the terms of its row. So no feasible point is
lost, however the rows and the variables are scaled.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import compiled, inlined, subroutine

_EPSILON = 2.0**-52
_VIOLATION = 1e-9  # the share of a row's terms by which it must be missed, to be infeasible
_MARGIN = 1e-6  # in an integer variable's steps
_LEAST_GAIN = 1e-3  # the share by which a continuous variable's bound must improve
_LARGEST_BOUND = 1e100  # bounds that push each other up must not overflow
_SWEEPS = 20  # the work of one call, in passes over the matrix
# Positions in `Trail.counts`.
CHANGES, QUEUE_START, QUEUED, WORK = 0, 1, 2, 3


class System(NamedTuple):
    """`row_lower <= matrix x <= row_upper`, with the bounds on `x`, which are tightened in place.

    A variable with a `spacing` is a whole multiple of that. Unless the system `is_thorough`, only
    such variables are tightened, and only by rows whose activity is bounded.
    """

    row_start: Ints
    row_column: Ints
    row_value: Floats
    column_start: Ints
    column_row: Ints
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    spacing: Floats
    noise: float  # the error that the rows' limits may already have
    is_thorough: bool


class Trail(NamedTuple):
    """The changes of bounds in their order, and a queue of the rows that those may affect."""

    column: Ints
    before: Floats  # that variable's two bounds
    reason: Ints  # the row that implied the change, or -1
    queue: Ints
    is_queued: Ints
    counts: Ints


def make_system(
    matrix: sparse.csr_array,
    limits: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    spacing: Floats,
) -> System:
    """A thorough system, with its own copy of the bounds."""
    by_columns = matrix.tocsc()
    return System(
        row_start=matrix.indptr.astype(np.uint32),
        row_column=matrix.indices.astype(np.uint32),
        row_value=matrix.data.astype(float),
        column_start=by_columns.indptr.astype(np.uint32),
        column_row=by_columns.indices.astype(np.uint32),
        row_lower=limits[0].astype(float),
        row_upper=limits[1].astype(float),
        lower=bounds[0].astype(float),
        upper=bounds[1].astype(float),
        spacing=spacing.astype(float),
        noise=0.0,
        is_thorough=True,
    )


def make_trail(rows: int, changes: int) -> Trail:
    """Deductions stop at half of the `changes`, which is weaker and no less true."""
    return Trail(
        column=np.zeros(changes, np.uint32),
        before=np.zeros((changes, 2)),
        reason=np.zeros(changes, np.int64),
        queue=np.zeros(rows, np.uint32),
        is_queued=np.zeros(rows, np.uint32),
        counts=np.zeros(4, np.int64),
    )


def trail_for(system: System, longest_row: float = math.inf) -> Trail:
    """An empty trail. Longer rows are never propagated, since they pass for queued already."""
    trail = make_trail(len(system.row_upper), 8 * len(system.lower) + 200)
    trail.is_queued[:] = np.diff(system.row_start) > longest_row
    return trail


@inlined
def enqueue_rows(system: System, trail: Trail, j: int) -> None:
    for k in range(system.column_start[j], system.column_start[j + 1]):
        row = system.column_row[k]
        if not trail.is_queued[row]:
            place = trail.counts[QUEUE_START] + trail.counts[QUEUED]
            trail.queue[place if place < len(trail.queue) else place - len(trail.queue)] = row
            trail.is_queued[row] = True
            trail.counts[QUEUED] += 1


@inlined
def _dequeue(trail: Trail) -> int:
    place = trail.counts[QUEUE_START]
    trail.counts[QUEUE_START] = place + 1 if place + 1 < len(trail.queue) else 0
    trail.counts[QUEUED] -= 1
    row: int = trail.queue[place]
    return row


@inlined
def restrict(system: System, trail: Trail, j: int, lower: float, upper: float) -> None:
    """Set a variable's bounds, as a decision that `undo` can take back."""
    change = trail.counts[CHANGES]
    trail.column[change], trail.reason[change] = j, -1
    trail.before[change, 0], trail.before[change, 1] = system.lower[j], system.upper[j]
    trail.counts[CHANGES] = change + 1
    system.lower[j], system.upper[j] = lower, upper
    enqueue_rows(system, trail, j)


@inlined
def undo(system: System, trail: Trail, changes: int) -> None:
    """Keep only the first so many changes."""
    for change in range(trail.counts[CHANGES] - 1, np.int64(changes) - 1, -1):
        j = trail.column[change]
        system.lower[j], system.upper[j] = trail.before[change, 0], trail.before[change, 1]
    trail.counts[CHANGES] = changes


@inlined
def tighten(system: System, trail: Trail, j: int, sign: float, most: float, row: int) -> None:
    """Given that the variable times `sign`, which is 1 or -1, is at most `most`."""
    spacing, lower, upper = system.spacing[j], system.lower[j], system.upper[j]
    bottom, top = (lower, upper) if sign > 0.0 else (-upper, -lower)
    if spacing > 0.0:
        most, gain = spacing * np.floor(most / spacing + _MARGIN), _MARGIN * spacing
        most = bottom if most < bottom + gain else most
    else:
        most = max(most, bottom)
        gain = _LEAST_GAIN * min(top - bottom, abs(most))
    has_room = 2 * trail.counts[CHANGES] < len(trail.column)
    if most < top - gain and abs(most) < _LARGEST_BOUND and has_room:
        lower, upper = (lower, most) if sign > 0.0 else (-most, upper)
        restrict(system, trail, j, lower, upper)
        trail.reason[trail.counts[CHANGES] - 1] = row


@inlined
def _tighten_terms(
    system: System, trail: Trail, row: int, side: float, room: float, endless: int
) -> None:
    """By one side of a row. `room` is its slack at the least of the terms that have a least."""
    for k in range(system.row_start[row], system.row_start[row + 1]):
        j, value = system.row_column[k], side * system.row_value[k]
        if value != 0.0 and (system.is_thorough or system.spacing[j] > 0.0):
            sign = 1.0 if value > 0.0 else -1.0
            bottom = system.lower[j] if value > 0.0 else -system.upper[j]
            if endless and bottom == -math.inf:
                tighten(system, trail, j, sign, room / abs(value), row)
            elif not endless and abs(value) * (system.upper[j] - system.lower[j]) > room:
                tighten(system, trail, j, sign, bottom + max(room, 0.0) / abs(value), row)


@inlined
def _propagate_row(system: System, trail: Trail, row: int) -> bool:
    first, last = system.row_start[row], system.row_start[row + 1]
    rise, fall = system.row_upper[row], -system.row_lower[row]
    rise_size, fall_size, widest = abs(rise), abs(fall), 0.0
    endless_below = endless_above = 0
    for k in range(first, last):
        j, value = system.row_column[k], system.row_value[k]
        if value != 0.0:
            one, other = value * system.lower[j], value * system.upper[j]
            low, high = (one, other) if value > 0.0 else (other, one)
            widest = high - low if high - low > widest else widest
            endless_below += low == -math.inf
            endless_above += high == math.inf
            low, high = (low if low > -math.inf else 0.0), (high if high < math.inf else 0.0)
            rise, rise_size = rise - low, rise_size + abs(low)
            fall, fall_size = fall + high, fall_size + abs(high)
    trail.counts[WORK] += last - first
    rounding = _EPSILON * (last - first + 2)
    for is_upper in range(2):
        room, size = (rise, rise_size) if is_upper else (fall, fall_size)
        endless = endless_below if is_upper else endless_above
        room += rounding * size + system.noise
        if not endless and room < -_VIOLATION * size:
            return False
        if room < widest and endless <= system.is_thorough:
            _tighten_terms(system, trail, row, 1.0 if is_upper else -1.0, room, endless)
    return True


@subroutine
def propagate(system: System, trail: Trail, most_work: float) -> bool:
    """Empty the queue of rows, visiting about so many nonzeros. False if a row cannot hold."""
    may_hold, end = True, trail.counts[WORK] + most_work
    while trail.counts[QUEUED]:
        row = _dequeue(trail)
        trail.is_queued[row] = not system.is_thorough  # whose rows follow up their own changes
        if may_hold and trail.counts[WORK] < end:
            may_hold = _propagate_row(system, trail, row)
        if not system.is_thorough:
            trail.is_queued[row] = False
    return may_hold


@inlined
def _ample_work(system: System) -> float:
    return float(_SWEEPS * len(system.row_value))


@inlined
def propagate_all(system: System, trail: Trail) -> bool:
    """Start the trail afresh, and propagate every row. False if one cannot hold."""
    trail.counts[CHANGES] = 0
    for j in range(len(system.lower)):
        enqueue_rows(system, trail, j)
    return propagate(system, trail, _ample_work(system))


@compiled
def tighten_bounds(system: System, trail: Trail) -> bool:
    """`propagate_all`, for a call from Python."""
    return propagate_all(system, trail)


@compiled
def narrow(system: System, trail: Trail, j: int, lower: float, upper: float) -> bool:
    """Keep these bounds and all that they imply; or, if they are infeasible, nothing."""
    lower, upper = max(lower, system.lower[j]), min(upper, system.upper[j])
    if lower > upper:
        return False
    trail.counts[CHANGES] = 0
    restrict(system, trail, j, lower, upper)
    may_hold = propagate(system, trail, _ample_work(system))
    if not may_hold:
        undo(system, trail, 0)
    return may_hold
