"""One program, from any basis to a verdict that has been checked on the original data.

There are no primal pivots. A variable whose reduced cost has the wrong sign goes to its other
bound, or to an artificial one, which moves outward for as long as it matters.
"""

import math

from pyomo_sd.engine.kernel.check import drop_noise, is_rounding, ray_constant, rows_hold
from pyomo_sd.engine.kernel.inverse import add_rows, copy, fill
from pyomo_sd.engine.kernel.jit import inlined, spliced
from pyomo_sd.engine.kernel.sparse.dual_simplex import (
    FACTORISATION,
    SMALLEST_WEIGHT,
    iterate_dual,
    leaving_position,
    set_block_merit,
    set_merit,
)
from pyomo_sd.engine.kernel.sparse.lu import factorize
from pyomo_sd.engine.kernel.sparse.solves import NO, add, clear, solve_backward, solve_forward
from pyomo_sd.engine.kernel.sparse.state import (
    CLOCK,
    ETA_CLOCK,
    ETAS,
    HAS_GIVEN_WAY,
    IS_SHIFTED,
    IS_UNDER_WAY,
    NO_ROOM,
    OWN_PIVOTS,
    PAUSED,
    PIVOTS,
    ROUNDS,
    Workspace,
)
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    DRIFTED,
    DUAL_TOLERANCE,
    FAILED,
    FREE,
    INFEASIBLE,
    OPTIMAL,
    ROUNDING,
    Basis,
    Lp,
)

_FIRST_REACH, _GROWTH = 100.0, 30.0
_MOST_ROUNDS = 10
_LARGEST_SHIFT = 1e-6


@inlined
def begin(lp: Lp, work: Workspace) -> None:
    """Once the right-hand side, the bounds and the statuses of a new program are in place."""
    copy(lp.cost, work.cost)
    fill(work.spare, 1.0)
    work.counts[ROUNDS] = work.counts[IS_SHIFTED] = work.counts[HAS_GIVEN_WAY] = 0
    work.counts[IS_UNDER_WAY], work.counts[OWN_PIVOTS] = True, work.counts[PIVOTS]
    work.reach[0] = _FIRST_REACH


@inlined
def _positions(work: Workspace) -> int:
    return len(work.rhs) + work.counts[ETAS]


@inlined
def _price(lp: Lp, work: Workspace) -> float:
    """Compute the duals and the reduced costs. Returns the tolerance for their signs."""
    basis, vector, largest = work.basis, work.other, 1.0
    for i in range(_positions(work)):
        if work.cost[basis.head[i]] * work.factors.scale[i] != 0.0:
            add(vector, i, work.cost[basis.head[i]])
    size = solve_backward(work.factors, work.counts, vector, NO)
    for i in range(len(basis.duals)):
        basis.duals[work.factors.row[i]] = vector.value[i]
        largest = max(largest, abs(vector.value[i]))
    clear(vector, size)
    drop_noise(basis.duals)
    copy(work.cost, basis.reduced)
    add_rows(lp, basis.duals, -1.0, basis.reduced)
    return DUAL_TOLERANCE + 1e-14 * largest


@inlined
def _side(lp: Lp, basis: Basis, j: int, tolerance: float) -> int:
    """Where a nonbasic variable must be for its reduced cost to be feasible."""
    if abs(basis.reduced[j]) > tolerance:
        return AT_LOWER if basis.reduced[j] > 0.0 else AT_UPPER
    if lp.upper[j] < math.inf and (basis.status[j] == AT_UPPER or lp.lower[j] == -math.inf):
        return AT_UPPER
    return AT_LOWER if lp.lower[j] > -math.inf else FREE


@inlined
def _place_nonbasic(lp: Lp, work: Workspace, tolerance: float) -> int:
    """Make the basis dual feasible. Returns the number of artificial bounds that this takes."""
    basis, artificial = work.basis, 0
    tolerance = _LARGEST_SHIFT if work.counts[IS_SHIFTED] else tolerance
    for j in range(len(lp.cost)):
        if basis.status[j] == BASIC:
            basis.resting[j] = basis.direction[j] = 0.0
            continue
        side = _side(lp, basis, j, tolerance)
        direction = 1.0 if side == AT_LOWER else -1.0 if side == AT_UPPER else 0.0
        value = lp.lower[j] if side == AT_LOWER else lp.upper[j] if side == AT_UPPER else 0.0
        if math.isinf(value):
            value = min(max(0.0, lp.lower[j]), lp.upper[j]) - direction * work.reach[0]
            artificial += 1
        basis.status[j], basis.resting[j] = side, value
        basis.direction[j] = direction if lp.lower[j] < lp.upper[j] else 0.0
    return artificial


@inlined
def _shift_costs(lp: Lp, work: Workspace) -> None:
    """Make the reduced costs strictly feasible, so that degenerate pivots cannot cycle."""
    basis = work.basis
    size = 0.0 if work.counts[IS_SHIFTED] else 10.0 * 0.1 ** work.counts[ROUNDS]
    for j in range(len(lp.cost)):
        direction = basis.direction[j]
        wrong = max(-basis.reduced[j] * direction, 0.0)
        shift = direction * (wrong + size * lp.perturbation[j])
        work.cost[j] += shift
        basis.reduced[j] += shift
    work.counts[IS_SHIFTED] = True


@inlined
def _compute_primal(lp: Lp, work: Workspace) -> None:
    basis, vector, left = work.basis, work.other, work.basis.resting_activity
    copy(work.rhs, left)
    for j in range(len(lp.cost)):
        if basis.resting[j] != 0.0:
            for k in range(lp.column_start[j], lp.column_start[j + 1]):
                left[lp.column_row[k]] -= basis.resting[j] * lp.column_value[k]
    for i in range(len(work.rhs)):
        if left[work.factors.row[i]] != 0.0:
            add(vector, i, left[work.factors.row[i]])
    size = solve_forward(work.factors, work.counts, vector, NO)
    fill(work.merit, 0.0)
    for i in range(_positions(work)):
        if work.factors.scale[i] != 0.0:
            work.primal[i] = vector.value[i]
            basis.floor[i], basis.ceiling[i] = lp.lower[basis.head[i]], lp.upper[basis.head[i]]
            set_merit(lp, work, i)
    clear(vector, size)
    for block in range(len(work.block_merit)):
        set_block_merit(work, block)


@inlined
def _passes_check(lp: Lp, work: Workspace) -> bool:
    """Whether the solution meets every row, and no reduced cost has a sign that it may not."""
    basis, values = work.basis, work.spare
    copy(basis.resting, values)
    for i in range(_positions(work)):
        if work.factors.scale[i] != 0.0:
            values[basis.head[i]] = work.primal[i]
    for j in range(len(lp.cost)):
        reduced = basis.reduced[j]
        is_right = reduced == 0.0 or values[j] == (lp.lower[j] if reduced > 0.0 else lp.upper[j])
        is_right &= reduced == 0.0 or basis.status[j] != BASIC
        if not (is_right or is_rounding(lp, basis.duals, j, lp.cost[j], reduced)):
            return False
    return rows_hold(lp, values, basis.head[:0], values, work.rhs, work.sums, ROUNDING)


@inlined
def _proves_infeasibility(lp: Lp, work: Workspace) -> bool:
    """Check Farkas's inequality for the ray in the duals, and leave its reduced costs."""
    basis = work.basis
    return not math.isnan(
        ray_constant(lp, basis.duals, basis.reduced, work.rhs, work.sums.rhs_size)
    )


@spliced
def _refactorize(lp: Lp, work: Workspace) -> bool:
    """`spare` holds the steepest-edge weights by variable."""
    counts = work.counts
    counts[ETAS] = counts[ETA_CLOCK] = 0
    if not factorize(lp, work.factors, work.nucleus, work.basis):
        return False
    counts[CLOCK] += FACTORISATION * (len(lp.row_value) + len(lp.cost))
    for i in range(len(work.rhs)):
        work.basis.weights[i] = max(work.spare[work.basis.head[i]], SMALLEST_WEIGHT)
    return True


@spliced
def _solve_on_factors(lp: Lp, work: Workspace) -> int:
    """Shift the costs, pivot, and undo the shifts, until no pivot is needed."""
    counts = work.counts
    while counts[ROUNDS] < _MOST_ROUNDS:
        tolerance = _price(lp, work)
        artificial = _place_nonbasic(lp, work, tolerance)
        _compute_primal(lp, work)
        if counts[IS_SHIFTED] or leaving_position(work) >= 0:
            _shift_costs(lp, work)
            verdict = iterate_dual(lp, work)
            if verdict in (DRIFTED, FAILED):
                return verdict
            if verdict == INFEASIBLE and _proves_infeasibility(lp, work):
                return verdict
            copy(lp.cost, work.cost)
            counts[IS_SHIFTED] = False
            counts[ROUNDS] += 1
            if verdict == INFEASIBLE:
                work.reach[0] *= _GROWTH
                return DRIFTED
        elif artificial:
            work.reach[0] *= _GROWTH
            counts[ROUNDS] += 1
        elif _passes_check(lp, work):
            return OPTIMAL
        else:
            return DRIFTED if counts[ETAS] else FAILED
    return FAILED


@spliced
def optimize(lp: Lp, work: Workspace, pause_at: int) -> int:
    """After `begin`. At an optimum, `spare` holds the solution. It pauses by the clock."""
    counts, basis = work.counts, work.basis
    while counts[PIVOTS] - counts[OWN_PIVOTS] <= 1000 + 20 * len(lp.cost):
        if counts[CLOCK] > pause_at:
            return PAUSED
        if not _refactorize(lp, work):
            return NO_ROOM
        verdict = _solve_on_factors(lp, work)
        counts[CLOCK] += counts[ETA_CLOCK]
        if verdict != DRIFTED:
            return verdict
        for i in range(_positions(work)):
            work.spare[basis.head[i]] = basis.weights[i]
    return FAILED
