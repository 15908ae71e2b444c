"""Tightening bounds at a node, by the rows' activities and by reduced costs, and undoing that."""

import math

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.basis import add_column, place_at_bound
from pyomo_sd.engine.kernel.integer.state import CHANGES, QUEUED, Domain
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.state import DUAL_TOLERANCE, INFEASIBILITY_TOLERANCE, Basis, Lp

# In steps. No deduction rests on less.
_MARGIN = 1e-6
_ROUNDING = 1e-12


@inlined
def enqueue_rows(lp: Lp, domain: Domain, column: int) -> None:
    for k in range(lp.column_start[column], lp.column_start[column + 1]):
        row = lp.column_row[k]
        if not domain.is_queued[row]:
            domain.is_queued[row], domain.queue[domain.counts[QUEUED]] = True, row
            domain.counts[QUEUED] += 1


@inlined
def tighten(lp: Lp, basis: Basis, domain: Domain, j: int, lower: float, upper: float) -> None:
    change, rested = domain.counts[CHANGES], basis.resting[j]
    domain.column[change] = j
    domain.before[change, 0], domain.before[change, 1] = lp.lower[j], lp.upper[j]
    domain.counts[CHANGES] = change + 1
    lp.lower[j], lp.upper[j] = lower, upper
    place_at_bound(lp, basis, j)
    if basis.resting[j] != rested:
        add_column(lp, j, basis.resting[j] - rested, basis.resting_activity)
    enqueue_rows(lp, domain, j)


@inlined
def undo(lp: Lp, domain: Domain, changes: int) -> None:
    """Keep only the first so many changes. The basis must then be set up again."""
    for change in range(domain.counts[CHANGES] - 1, np.int64(changes) - 1, -1):
        j = domain.column[change]
        lp.lower[j], lp.upper[j] = domain.before[change, 0], domain.before[change, 1]
    domain.counts[CHANGES] = changes


@inlined
def _limit(lp: Lp, basis: Basis, domain: Domain, j: int, is_from_lower: bool, reach: float) -> None:
    """Keep a variable within reach of one of its bounds. Half the room is saved for branches."""
    lower, upper, step = lp.lower[j], lp.upper[j], domain.step[j]
    reach = np.floor(max(reach, 0.0) / step + _MARGIN) * step
    if reach < upper - lower - 0.5 * step and 2 * domain.counts[CHANGES] < len(domain.column):
        bounds = (lower, lower + reach) if is_from_lower else (upper - reach, upper)
        tighten(lp, basis, domain, j, *bounds)


@inlined
def fix_by_reduced_costs(lp: Lp, basis: Basis, domain: Domain, columns: Ints, room: float) -> None:
    """Leave out the values that would raise the node's bound by more than `room`."""
    for j in columns:
        rate = basis.reduced[j] * basis.direction[j]
        if rate > DUAL_TOLERANCE and domain.step[j] and rate * (lp.upper[j] - lp.lower[j]) > room:
            _limit(lp, basis, domain, j, basis.direction[j] > 0.0, room / rate)


@inlined
def _room_in_row(lp: Lp, row: int, rhs: float) -> tuple[float, float, float]:
    """How far its activity may rise from its least and fall from its most, and its widest term."""
    least = most = widest = 0.0
    size = abs(rhs)
    for k in range(lp.row_start[row], lp.row_start[row + 1]):
        j, entry = lp.row_column[k], lp.row_value[k]
        if entry != 0.0:
            one, other = entry * lp.lower[j], entry * lp.upper[j]
            low, high = (one, other) if entry > 0.0 else (other, one)
            least, most = least + low, most + high
            widest = high - low if high - low > widest else widest
            size += (abs(low) if low > -math.inf else 0.0) + (abs(high) if high < math.inf else 0.0)
    tolerance = INFEASIBILITY_TOLERANCE + _ROUNDING * size
    return rhs - least + tolerance, most - rhs + tolerance, widest


@inlined
def _propagate_row(lp: Lp, basis: Basis, domain: Domain, row: int, rhs: float) -> bool:
    rise, fall, widest = _room_in_row(lp, row, rhs)
    if rise < 0.0 or fall < 0.0:
        return False
    room = min(rise, fall)
    if room < widest:
        for k in range(lp.row_start[row], lp.row_start[row + 1]):
            j, entry = lp.row_column[k], lp.row_value[k]
            if abs(entry) * (lp.upper[j] - lp.lower[j]) > room and domain.step[j]:
                _limit(lp, basis, domain, j, (entry > 0.0) == (rise < fall), room / abs(entry))
    return True


@subroutine
def propagate(lp: Lp, basis: Basis, domain: Domain, rhs: Floats) -> bool:
    """Empty the queue of rows. False if one of them cannot hold."""
    may_hold = True
    while domain.counts[QUEUED]:
        domain.counts[QUEUED] -= 1
        row = domain.queue[domain.counts[QUEUED]]
        may_hold = may_hold and _propagate_row(lp, basis, domain, row, rhs[row])
        domain.is_queued[row] = False
    return may_hold
