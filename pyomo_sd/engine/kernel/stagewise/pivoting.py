"""The dual simplex method, with steepest-edge pricing and a ratio test that flips bounds."""

import numpy as np

from pyomo_sd.engine.kernel.jit import inlined, spliced
from pyomo_sd.engine.kernel.stagewise.basis import (
    add_column,
    bring_in,
    free_slot,
    make_basic,
    rest_at,
    shift_basics,
    signed,
    subtract_rows,
)
from pyomo_sd.engine.kernel.stagewise.layout import (
    ACCEPTED_VIOLATION,
    FAILED,
    HAS_GIVEN_WAY,
    INFEASIBLE,
    IS_PRICED,
    OPTIMAL,
    PIVOTS,
    PRIMAL_TOLERANCE,
    ROWS,
    CutTables,
    StageProgram,
    Workspace,
)
from pyomo_sd.engine.kernel.stagewise.scanning import violated_cut

_LEAST_PIVOT, _HARRIS, _DROPPED = 1e-9, 1e-10, 1e-14


@spliced
def dual_simplex(
    p: StageProgram, w: Workspace, cuts: CutTables, node: int, slack: float, tolerance: float
) -> int:
    """From a dual feasible basis. If the program is infeasible, `duals` is left holding a ray."""
    w.counts[HAS_GIVEN_WAY] = False
    for _ in range(1000 + 20 * len(w.basic)):
        leaving = _leaving(w, tolerance)
        if leaving < 0:
            listed = violated_cut(p, w, cuts, node, max(tolerance, PRIMAL_TOLERANCE), slack)
            if listed < 0:
                return OPTIMAL
            row = free_slot(p, w)
            if row < 0:
                return FAILED
            bring_in(p, w, row, listed)
            leaving = w.position[len(p.spacing) + row]
        excess = _excess(w, w.basic[leaving])
        count = _candidates(p, w, leaving, excess)
        if count:
            _pivot(p, w, leaving, _entering(p, w, count, abs(excess)), excess > 0)
        elif abs(excess) <= ACCEPTED_VIOLATION:
            tolerance, w.counts[HAS_GIVEN_WAY] = max(tolerance, 1.01 * abs(excess)), True
        else:
            return INFEASIBLE
    return FAILED


@inlined
def _excess(w: Workspace, j: int) -> float:
    """By how much a variable is above its upper bound, or, if negative, below its lower."""
    return max(w.x[j] - w.upper[j], 0.0) + min(w.x[j] - w.lower[j], 0.0)


@inlined
def _leaving(w: Workspace, tolerance: float) -> int:
    size, best, steepest = w.counts[ROWS], -1, 0.0
    for i in range(size):
        excess = _excess(w, w.basic[i])
        if abs(excess) > tolerance:
            norm = 0.0
            for k in range(size):
                norm += w.inverse[i, k] * w.inverse[i, k]
            if excess * excess > steepest * norm:
                best, steepest = i, excess * excess / norm
    return best


@inlined
def _candidates(p: StageProgram, w: Workspace, leaving: int, excess: float) -> int:
    """List the variables that can reduce the violation. Where `pivot_row` is negative they rise."""
    n, size, count = len(p.spacing), w.counts[ROWS], np.uint64(0)
    sign, w.counts[IS_PRICED] = 1.0 if excess > 0 else -1.0, 0
    for k in range(size):
        w.duals[k] = sign * w.inverse[leaving, k]
    for j in range(n):
        w.pivot_row[j] = 0.0
    subtract_rows(p, w, w.duals, w.pivot_row)
    for j in range(n + size):
        w.sizes[j] = w.pivot_row[j] * (w.falls[j] if w.pivot_row[j] > 0 else -w.rises[j])
    for j in range(n + size):
        w.candidates[count] = j
        count += np.uint64(w.sizes[j] > _LEAST_PIVOT)
    return signed(count)


@inlined
def _entering(p: StageProgram, w: Workspace, count: int, violation: float) -> int:
    """Pass the breakpoints in groups of near ties, and flip their variables while that pays."""
    for c in range(count):
        j = w.candidates[c]
        share = 1 / w.pivot_row[j]
        w.ratios[c] = max(-w.reduced[j] * share, 0.0)
        w.sizes[c] = w.ratios[c] + _HARRIS * abs(share)
    for k in range(w.counts[ROWS]):
        w.vector[k] = 0.0
    left = count
    while True:
        limit = np.inf
        for c in range(count):
            limit = min(limit, w.sizes[c])
        best, largest, mended, tied = 0, 0.0, 0.0, 0
        for c in range(count):
            if w.ratios[c] <= limit:
                j = w.candidates[c]
                size = abs(w.pivot_row[j])
                mended, tied = mended + size * (w.upper[j] - w.lower[j]), tied + 1
                if size > largest:
                    best, largest = c, size
        if tied in (0, left) or mended >= violation - PRIMAL_TOLERANCE:
            break
        violation, left = violation - mended, left - tied
        if tied == 1:
            _flip(p, w, best)
            continue
        for c in range(count):
            if w.ratios[c] <= limit:
                _flip(p, w, c)
    if left < count:
        shift_basics(w)
    step = w.ratios[best]
    for k in range(len(p.spacing) + w.counts[ROWS]):
        w.reduced[k] += step * w.pivot_row[k]
    return signed(w.candidates[best])


@inlined
def _flip(p: StageProgram, w: Workspace, candidate: int) -> None:
    j = signed(w.candidates[candidate])
    before = w.x[j]
    rest_at(w, j, w.rises[j] > 0)
    add_column(p, w, j, before - w.x[j])
    w.ratios[candidate] = w.sizes[candidate] = np.inf


@inlined
def _pivot(p: StageProgram, w: Workspace, leaving: int, entering: int, is_upper: bool) -> None:
    size, out = w.counts[ROWS], signed(w.basic[leaving])
    _solve_column(p, w, entering)
    step = (w.x[out] - (w.upper[out] if is_upper else w.lower[out])) / w.column[leaving]
    w.x[entering] += step
    for k in range(size):
        w.vector[k] = w.inverse[leaving, k] / w.column[leaving]
    for i in range(size):
        factor = w.column[i]
        if abs(factor) > _DROPPED:
            w.x[w.basic[i]] -= step * factor
            for k in range(size):
                w.inverse[i, k] -= factor * w.vector[k]
    for k in range(size):
        w.inverse[leaving, k] = w.vector[k]
    w.position[out] = -1
    rest_at(w, out, is_upper)
    make_basic(w, entering, leaving)
    w.counts[PIVOTS] += 1


@inlined
def _solve_column(p: StageProgram, w: Workspace, j: int) -> None:
    size = w.counts[ROWS]
    for k in range(size):
        w.vector[k] = w.column[k] = 0.0
    add_column(p, w, j, 1.0)
    for k in range(size):
        factor = w.vector[k]
        if factor != 0:
            for i in range(size):
                w.column[i] += factor * w.inverse[i, k]
