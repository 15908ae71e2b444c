"""Dual simplex pivots, with steepest-edge pricing and the bound-flipping ratio test.

See A. Koberstein, The Dual Simplex Method, PhD thesis, Paderborn, 2005, chapter 3.
"""

import math

import numpy as np

from pyomo_sd.engine.kernel.jit import inlined, spliced, subroutine
from pyomo_sd.engine.kernel.sparse.solves import (
    NO,
    YES,
    add,
    add_column,
    clear,
    gather,
    has_room_to_update,
    solve_backward,
    solve_forward,
    update,
)
from pyomo_sd.engine.kernel.sparse.state import (
    CLOCK,
    ETA_CLOCK,
    ETAS,
    HAS_GIVEN_WAY,
    PIVOTS,
    Vector,
    Workspace,
    unsigned,
)
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    DRIFTED,
    FAILED,
    FREE,
    HARRIS_SLACK,
    INFEASIBILITY_TOLERANCE,
    INFEASIBLE,
    OPTIMAL,
    SMALLEST_PIVOT,
    Basis,
    Lp,
)

SMALLEST_WEIGHT = 1e-4
# A new factorisation takes about as long as this many passes over the nonzeros.
FACTORISATION = 16


@inlined
def set_merit(lp: Lp, work: Workspace, i: int) -> None:
    basis = work.basis
    excess = max(basis.floor[i] - work.primal[i], work.primal[i] - basis.ceiling[i])
    work.merit[i] = excess * excess / basis.weights[i] if excess > lp.primal_tolerance else 0.0


@inlined
def set_block_merit(work: Workspace, block: int) -> None:
    # Positive floats order as their bits do, and a maximum over integers vectorises.
    best = np.int64(0)
    for k in range(64):
        best = max(best, np.float64(work.merit[unsigned(64 * block + k)]).view(np.int64))
    work.block_merit[block] = np.int64(best).view(np.float64)


@inlined
def _refresh_merits(lp: Lp, work: Workspace, changed: Vector, size: int) -> None:
    for k in range(size):
        set_merit(lp, work, changed.indices[k])
        block = unsigned(changed.indices[k] >> 6)
        if k + 1 == size or changed.indices[k + 1] >> 6 != block:
            set_block_merit(work, block)


@inlined
def leaving_position(work: Workspace) -> int:
    """The one with the steepest infeasibility, or -1."""
    best, steepest = -1, 0.0
    for block in range(len(work.block_merit)):
        if work.block_merit[block] > steepest:
            best, steepest = block, work.block_merit[block]
    for k in range(64 if best >= 0 else 0):
        if work.merit[64 * best + k] == steepest:
            return 64 * best + k
    return -1


@inlined
def _price_row(lp: Lp, work: Workspace, size: int) -> int:
    inverse_row = work.inverse_row
    for k in range(size):
        row, share = (
            work.factors.row[inverse_row.indices[k]],
            inverse_row.value[inverse_row.indices[k]],
        )
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            add(work.tableau_row, lp.row_column[entry], share * lp.row_value[entry])
    return gather(work.tableau_row)


@inlined
def _gather_candidates(work: Workspace, size: int) -> int:
    basis, row, count = work.basis, work.tableau_row, 0
    for k in range(size):
        j = row.indices[k]
        if basis.status[j] == FREE:
            basis.direction[j] = 1.0 if row.value[j] > 0.0 else -1.0
        work.candidates[count] = j
        count += row.value[j] * basis.direction[j] > SMALLEST_PIVOT
    return count


@inlined
def _other_bound(lp: Lp, basis: Basis, j: int) -> float:
    return lp.upper[j] if basis.direction[j] > 0.0 else lp.lower[j]


@inlined
def _ratio_test(lp: Lp, work: Workspace, count: int, slope: float) -> tuple[int, int]:
    """The entering column or -1, and how many of the first candidates go to their other bounds.

    Harris's test gives a group at a time. It is passed if its flips leave the row infeasible.
    """
    basis, row, candidates, passed = work.basis, work.tableau_row.value, work.candidates, 0
    while passed < count:
        longest = math.inf
        for k in range(passed, count):
            j = candidates[k]
            slack = max(basis.reduced[j] * basis.direction[j], 0.0) + HARRIS_SLACK
            longest = min(longest, slack / abs(row[j]))
        best, largest, end = -1, 0.0, passed
        for k in range(passed, count):
            j = candidates[k]
            if basis.reduced[j] * basis.direction[j] <= longest * abs(row[j]):
                slope -= abs(row[j] * (_other_bound(lp, basis, j) - basis.resting[j]))
                if abs(row[j]) > largest:
                    best, largest = j, abs(row[j])
                candidates[k], candidates[end] = candidates[end], j
                end += 1
        if not slope > INFEASIBILITY_TOLERANCE or best < 0:
            return best, passed
        passed = end
    return -1, 0


@inlined
def _flip(lp: Lp, work: Workspace, count: int) -> None:
    basis, change = work.basis, work.other
    for k in range(count):
        j = work.candidates[k]
        bound = _other_bound(lp, basis, j)
        add_column(lp, work.factors, j, bound - basis.resting[j], change)
        basis.status[j] = AT_UPPER if basis.direction[j] > 0.0 else AT_LOWER
        basis.resting[j], basis.direction[j] = bound, -basis.direction[j]
    size = solve_forward(work.factors, work.counts, change, NO)
    for k in range(size):
        work.primal[change.indices[k]] -= change.value[change.indices[k]]
    _refresh_merits(lp, work, change, size)
    clear(change, size)


@inlined
def _update_duals(work: Workspace, size: int, entering: int) -> None:
    basis, row = work.basis, work.tableau_row
    step = basis.reduced[entering] / row.value[entering]
    if step < 0.0:  # Harris's test allows that, and a shift of the cost undoes it
        work.cost[entering] -= basis.reduced[entering]
    for k in range(size if step > 0.0 else 0):
        basis.reduced[row.indices[k]] -= step * row.value[row.indices[k]]
    basis.reduced[entering] = 0.0


@inlined
def _update_weights(work: Workspace, position: int, sign: float, rows: int, size: int) -> None:
    weights, edge, projection, weight = work.basis.weights, work.edge, work.other, 0.0
    for k in range(rows):
        i = work.inverse_row.indices[k]
        add(projection, i, sign * work.inverse_row.value[i])
        weight += work.inverse_row.value[i] ** 2
    projected = solve_forward(work.factors, work.counts, projection, NO)
    scale = 1.0 / edge.value[position]
    for k in range(size):
        i = edge.indices[k]
        ratio = edge.value[i] * scale
        updated = weights[i] + ratio * (ratio * weight - 2.0 * projection.value[i])
        weights[i] = max(updated, SMALLEST_WEIGHT)
    weights[position] = max(weight * scale * scale, SMALLEST_WEIGHT)
    work.counts[CLOCK] += 4 * projected
    clear(projection, projected)


@inlined
def _exchange(
    lp: Lp, work: Workspace, position: int, entering: int, sign: float, size: int
) -> None:
    basis, edge, leaving = work.basis, work.edge, work.basis.head[position]
    bound = basis.ceiling[position] if sign > 0.0 else basis.floor[position]
    step = (work.primal[position] - bound) / edge.value[position]
    for k in range(size):
        work.primal[edge.indices[k]] -= step * edge.value[edge.indices[k]]
    new = update(work.factors, work.counts, position, sign * edge.value[position])
    work.primal[new], basis.weights[new] = basis.resting[entering] + step, basis.weights[position]
    basis.status[leaving], basis.resting[leaving] = AT_UPPER if sign > 0.0 else AT_LOWER, bound
    basis.direction[leaving] = -sign if lp.lower[leaving] < lp.upper[leaving] else 0.0
    basis.status[entering], basis.head[new] = BASIC, entering
    basis.resting[entering] = basis.direction[entering] = 0.0
    basis.floor[new], basis.ceiling[new] = lp.lower[entering], lp.upper[entering]
    basis.floor[position], basis.ceiling[position] = -math.inf, math.inf
    edge.indices[size] = new
    _refresh_merits(lp, work, edge, size + 1)


@inlined
def _without_pivot(lp: Lp, work: Workspace, position: int, excess: float, rows: int) -> int:
    """The row is infeasible, and its ray goes into the duals; or by so little that it is let be."""
    basis, column = work.basis, work.basis.head[position]
    if excess > INFEASIBILITY_TOLERANCE:
        for i in range(len(basis.duals)):
            basis.duals[work.factors.row[i]] = work.inverse_row.value[i]
        return INFEASIBLE
    basis.floor[position] = lp.lower[column] = min(lp.lower[column], work.primal[position])
    basis.ceiling[position] = lp.upper[column] = max(lp.upper[column], work.primal[position])
    work.counts[HAS_GIVEN_WAY] = True
    set_merit(lp, work, position)
    set_block_merit(work, position >> 6)
    return OPTIMAL


@spliced
def _pivot(lp: Lp, work: Workspace, position: int) -> int:
    """OPTIMAL if all went well."""
    basis, factors, counts = work.basis, work.factors, work.counts
    above = work.primal[position] - basis.ceiling[position]
    sign, excess = (
        (1.0, above) if above > 0.0 else (-1.0, basis.floor[position] - work.primal[position])
    )
    add(work.inverse_row, position, sign)
    rows = solve_backward(factors, counts, work.inverse_row, YES)
    columns = _price_row(lp, work, rows)
    entering, flips = _ratio_test(lp, work, _gather_candidates(work, columns), excess)
    verdict = OPTIMAL
    if entering < 0:
        verdict = _without_pivot(lp, work, position, excess, rows)
    else:
        add_column(lp, factors, entering, 1.0, work.edge)
        size = solve_forward(factors, counts, work.edge, YES)
        pivot = sign * work.tableau_row.value[entering]
        if abs(work.edge.value[position] - pivot) <= 1e-7 * abs(pivot):
            _update_duals(work, columns, entering)
            if flips:
                _flip(lp, work, flips)
            _update_weights(work, position, sign, rows, size)
            _exchange(lp, work, position, entering, sign, size)
            counts[PIVOTS] += 1
            counts[CLOCK] += 200 + 4 * (rows + columns + 2 * size) + 10 * len(work.block_merit)
        else:
            verdict = DRIFTED if counts[ETAS] else FAILED
        clear(work.edge, size)
    clear(work.inverse_row, rows)
    clear(work.tableau_row, columns)
    return verdict


@subroutine
def iterate_dual(lp: Lp, work: Workspace) -> int:
    """Pivot until the basis is optimal, has a ray, or is due for a new factorisation."""
    counts = work.counts
    while True:
        position = leaving_position(work)
        if position < 0:
            return OPTIMAL
        is_slow = counts[ETA_CLOCK] > FACTORISATION * (len(lp.row_value) + len(lp.cost))
        if not has_room_to_update(work.factors, counts) or (is_slow and counts[ETAS] > 4):
            return DRIFTED
        verdict = _pivot(lp, work, position)
        if verdict != OPTIMAL:
            return verdict
