"""Bunching: a basis that is optimal for one outcome is so for all in which it is feasible."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.inverse import fill, solve_forward
from pyomo_sd.engine.kernel.jit import inlined, spliced, subroutine
from pyomo_sd.engine.kernel.state import Basis, Batch, Bunch, Inverse, Lp

# A block stops trying once it has lost the time of this many tries.
CREDIT = 2.0
# Rough nanoseconds: of a pivot for each variable, of testing one outcome, and of each pass in that.
_VARIABLE, _TEST, _PASS = 2.0, 2.0, 0.2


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
def _find_limits(lp: Lp, inverse: Inverse, basis: Basis, bunch: Bunch, batch: Batch) -> int:
    """Of the basic variables that the entries move. Returns their number."""
    vector, entries = bunch.column, len(batch.rows)
    for entry in range(entries + 1):
        if entry < entries:
            fill(vector, 0.0)
            vector[batch.rows[entry]] = batch.multipliers[entry]
            bunch.prices[entry] = basis.duals[batch.rows[entry]] * batch.multipliers[entry]
        else:
            for i in range(len(vector)):
                vector[i] = batch.base[i] - basis.resting_activity[i]
        solve_forward(inverse, vector)
        for i in range(len(vector) * (entry < entries)):
            bunch.slopes[i, entry] = vector[i]
    size = 0
    for i in range(len(vector)):
        moves = False
        for entry in range(entries):
            moves |= bunch.slopes[i, entry] != 0.0
            bunch.slopes[size, entry] = bunch.slopes[i, entry]
        bunch.limits[size, 0] = lp.lower[basis.head[i]] - vector[i] - lp.primal_tolerance
        bunch.limits[size, 1] = lp.upper[basis.head[i]] - vector[i] + lp.primal_tolerance
        size += moves
    return size


@inlined
def _count_misfits(bunch: Bunch, deviations: Floats, size: int, left: int) -> int:
    """For each pending outcome, the rows that it makes infeasible. Returns the passes made."""
    passes = 3 * deviations.shape[1]
    for entry in range(deviations.shape[1]):
        for k in range(left):
            bunch.deviations[entry, k] = deviations[bunch.pending[k], entry]
    for k in range(left):
        bunch.misfits[k] = bunch.moves[k] = 0.0
    for i in range(size):
        for entry in range(deviations.shape[1]):
            slope = bunch.slopes[i, entry]
            passes += slope != 0.0
            for k in range(left if slope != 0.0 else 0):
                bunch.moves[k] += slope * bunch.deviations[entry, k]
        least, most = bunch.limits[i, 0], bunch.limits[i, 1]
        for k in range(left):
            bunch.misfits[k] += 0.0 if (least <= bunch.moves[k]) & (bunch.moves[k] <= most) else 1.0
            bunch.moves[k] = 0.0
    return passes + 2 * size


@subroutine
def settle_bunch(
    lp: Lp, inverse: Inverse, basis: Basis, bunch: Bunch, batch: Batch, left: int, pivots: int
) -> tuple[int, float]:
    """Answer the pending outcomes that the basis in hand suits, which took `pivots` to find.

    Returns how many are left, and the time saved as a multiple of the time spent, less one.
    """
    size = _find_limits(lp, inverse, basis, bunch, batch)
    entries, level, kept = len(batch.rows), basis.dual_constant[0], 0
    for i in range(len(batch.base)):
        level += basis.duals[i] * batch.base[i]
    passes, suited = _count_misfits(bunch, batch.deviations, size, left), 0
    for k in range(left):
        bunch.pending[np.uint32(kept)] = bunch.suited[np.uint32(suited)] = bunch.pending[k]
        kept += bunch.misfits[k] != 0.0
        suited += bunch.misfits[k] == 0.0
    for k in range(suited):
        outcome, value = bunch.suited[k], level
        for entry in range(entries):
            value += bunch.prices[entry] * batch.deviations[outcome, entry]
        record(batch, outcome, value, basis)
    pivot = _VARIABLE * (len(lp.cost) + 100)
    spent = left * (_TEST + _PASS * passes) + entries * pivot / 4
    return kept, suited * (pivots + 4) * pivot / spent - 1
