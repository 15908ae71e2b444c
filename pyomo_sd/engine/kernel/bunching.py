"""Bunching: a basis that is optimal for one outcome is so for all in which it is feasible."""

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.inverse import fill, solve_forward
from pyomo_sd.engine.kernel.jit import inlined, spliced, subroutine
from pyomo_sd.engine.kernel.state import Basis, Batch, Bunch, Inverse, Lp

# A block stops trying once it has lost the time of this many tries.
CREDIT = 2.0
# Rough nanoseconds: of a pivot for each variable, and of testing one outcome.
_VARIABLE, _TEST = 2.0, 10.0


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
def _is_feasible(bunch: Bunch, deviations: Floats, outcome: int, size: int) -> bool:
    for i in range(size):
        move = 0.0
        for entry in range(deviations.shape[1]):
            move += bunch.slopes[i, entry] * deviations[outcome, entry]
        if not bunch.limits[i, 0] <= move <= bunch.limits[i, 1]:
            return False
    return True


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
    for k in range(left):
        outcome = bunch.pending[k]
        if not _is_feasible(bunch, batch.deviations, outcome, size):
            bunch.pending[kept] = outcome
            kept += 1
            continue
        value = level
        for entry in range(entries):
            value += bunch.prices[entry] * batch.deviations[outcome, entry]
        record(batch, outcome, value, basis)
    pivot = _VARIABLE * (len(lp.cost) + 100)
    spent = left * (_TEST + 4 * entries) + entries * pivot / 4
    return kept, (left - kept) * (pivots + 4) * pivot / spent - 1
