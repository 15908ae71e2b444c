"""Bunching: a basis that is optimal for one outcome is so for all in which it is feasible."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.check import drop_noise, solves_rows
from pyomo_sd.engine.kernel.inverse import copy, fill, solve_forward
from pyomo_sd.engine.kernel.jit import inlined, spliced, subroutine
from pyomo_sd.engine.kernel.state import NOISE, TESTED_AT_ONCE, Basis, Batch, Bunch, Lp, Workspace

# A block stops trying once it has lost the time of this many tries.
CREDIT = 2.0
# Rough nanoseconds: of a pivot for each variable, of testing one outcome, and of each pass in that.
_VARIABLE, _TEST, _PASS = 2.0, 2.0, 0.3


@inlined
def record(batch: Batch, outcome: int, value: float, basis: Basis) -> None:
    batch.values[outcome] = value
    if len(batch.duals):
        batch.constants[outcome] = basis.dual_constant[0]
        for i in range(len(basis.duals)):
            batch.duals[outcome, i] = basis.duals[i]
    if len(batch.bases):
        for j in range(len(basis.status)):
            batch.bases[outcome, j] = basis.status[j]


@spliced
def _find_limits(lp: Lp, work: Workspace, batch: Batch) -> int:
    """Of the basic variables that the entries move. Returns their number, or -1 if in doubt."""
    basis, bunch = work.basis, work.bunch
    vector, entries = bunch.column, len(batch.rows)
    for entry in range(entries + 1):
        if entry < entries:
            fill(bunch.side, 0.0)
            bunch.side[batch.rows[entry]] = batch.multipliers[entry]
            bunch.prices[entry] = basis.duals[batch.rows[entry]] * batch.multipliers[entry]
        else:
            for i in range(len(vector)):
                bunch.side[i] = batch.base[i] - basis.resting_activity[i]
        copy(bunch.side, vector)
        solve_forward(work.inverse, vector)
        drop_noise(vector)
        if not solves_rows(lp, basis.head, vector, bunch.side, work.vectors.sums):
            return -1
        for i in range(len(vector) * (entry < entries)):
            bunch.slopes[i, entry] = vector[i]
    size = 0
    for i in range(len(vector)):
        moves, noise = False, NOISE * abs(vector[i])
        for entry in range(entries):
            moves |= bunch.slopes[i, entry] != 0.0
            bunch.slopes[size, entry] = bunch.slopes[i, entry]
        bunch.limits[size, 0] = lp.lower[basis.head[i]] - vector[i] - noise
        bunch.limits[size, 1] = lp.upper[basis.head[i]] - vector[i] + noise
        size += moves
    return size


@inlined
def _test_row(bunch: Bunch, i: int, count: int) -> int:
    """Clear `fits` for the outcomes that move this basic variable too far. Returns the passes."""
    last, passes = len(bunch.prices) - 1, 1
    while bunch.slopes[i, last] == 0.0:
        last -= 1
    for entry in range(last):
        slope = bunch.slopes[i, entry]
        passes += slope != 0.0
        for k in range(count if slope != 0.0 else 0):
            bunch.moves[k] += slope * bunch.deviations[entry, k]
    slope, least, most = bunch.slopes[i, last], bunch.limits[i, 0], bunch.limits[i, 1]
    for k in range(count):
        move = bunch.moves[k] + slope * bunch.deviations[np.uint32(last), k]
        bunch.fits[k] &= (least <= move) & (move <= most)
        bunch.moves[k] = 0.0
    return passes


@spliced
def _sort_out(bunch: Bunch, deviations: Floats, size: int, left: int) -> tuple[int, int]:
    """Move to `suited` the outcomes that the basis is feasible for.

    Returns their number, and the passes that each outcome's test took.
    """
    suited = passes = 0
    for start in range(0, left, TESTED_AT_ONCE):
        count, passes = min(TESTED_AT_ONCE, left - start), 3 * deviations.shape[1]
        for entry in range(deviations.shape[1]):
            for k in range(count):
                bunch.deviations[entry, k] = deviations[bunch.pending[np.uint32(start + k)], entry]
        for k in range(count):
            bunch.fits[k] = 1
        for i in range(size):
            passes += _test_row(bunch, i, count)
        for k in range(count):
            outcome = bunch.pending[np.uint32(start + k)]
            bunch.pending[np.uint32(start + k - suited)] = bunch.suited[np.uint32(suited)] = outcome
            suited += int(bunch.fits[k])
    return suited, passes


@subroutine
def settle_bunch(
    lp: Lp, work: Workspace, batch: Batch, left: int, pivots: int
) -> tuple[int, float]:
    """Answer the pending outcomes that the basis in hand suits, which took `pivots` to find.

    Returns how many are left, and the time saved as a multiple of the time spent, less one.
    """
    basis, bunch, size = work.basis, work.bunch, _find_limits(lp, work, batch)
    if size < 0:
        return left, -1.0
    entries, level = len(batch.rows), basis.dual_constant[0]
    for i in range(len(batch.base)):
        level += basis.duals[i] * batch.base[i]
    suited, passes = _sort_out(bunch, batch.deviations, size, left)
    for k in range(suited):
        outcome, value = bunch.suited[k], level
        for entry in range(entries):
            value += bunch.prices[entry] * batch.deviations[outcome, entry]
        record(batch, outcome, value, basis)
    pivot = _VARIABLE * (len(lp.cost) + 100)
    spent = left * (_TEST + _PASS * passes) + entries * pivot / 4
    return left - suited, suited * (pivots + 4) * pivot / spent - 1
