"""Sparse LU factorisation of a basis, written as a file of etas.

Bases of recourse problems are nearly triangular. Row singletons and column singletons are peeled
off without arithmetic, and only the small bump that remains is eliminated. Etas that apply in
the order found fill the file from the front; those that apply in reverse fill it from the back.
"""

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.kernel.inverse import fill
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.state import (
    BACK,
    BASIC,
    ETAS,
    FILLED,
    NEGLIGIBLE,
    Elimination,
    Inverse,
    Lp,
)

_SMALLEST_PIVOT = 1e-10
_PIVOT_THRESHOLD = 0.1


@inlined
def _close_eta(inverse: Inverse, in_front: bool, row: int, scale: float, stop: int) -> None:
    """Make an eta of the entries written since the last one, up to `stop`."""
    if in_front:
        slot = inverse.counts[ETAS]
        inverse.counts[ETAS] += 1
    else:
        inverse.counts[BACK] -= 1
        slot = inverse.counts[BACK]
    inverse.eta_start[slot] = inverse.counts[FILLED]
    inverse.eta_stop[slot] = stop
    inverse.eta_row[slot] = row
    inverse.eta_scale[slot] = scale
    inverse.counts[FILLED] = stop


@inlined
def _column_as_eta(lp: Lp, inverse: Inverse, column: int, row: int, in_front: bool) -> None:
    stop = inverse.counts[FILLED]
    pivot = 1.0
    for k in range(lp.column_start[column], lp.column_start[column + 1]):
        if lp.column_row[k] == row:
            pivot = lp.column_value[k]
        else:
            inverse.entry_row[stop] = lp.column_row[k]
            inverse.value[stop] = lp.column_value[k]
            stop += 1
    _close_eta(inverse, in_front, row, 1.0 / pivot, stop)


@inlined
def _count_entries(lp: Lp, work: Elimination, status: Ints, head: Ints) -> int:
    """Settle the basic slacks, count the rest, and return how many other columns are basic."""
    structurals = len(status) - len(head)
    for i in range(len(head)):
        work.row_open[i] = status[structurals + i] != BASIC
        work.row_count[i] = work.row_xor[i] = 0
        head[i] = structurals + i
    fill(work.column_count, 0)
    size = 0
    for j in range(structurals):
        work.columns[size] = j
        size += status[j] == BASIC
    for position in range(size):
        column = work.columns[position]
        for k in range(lp.column_start[column], lp.column_start[column + 1]):
            row = lp.column_row[k]
            work.column_count[column] += work.row_open[row]
            work.row_count[row] += 1
            work.row_xor[row] ^= column  # names the last column left in the row
    return size


@inlined
def _peel_row_singletons(lp: Lp, inverse: Inverse, work: Elimination, head: Ints) -> None:
    top = 0
    for i in range(len(head)):
        work.stack[top] = i
        top += (work.row_open[i] == 1) & (work.row_count[i] == 1)
    while top > 0:
        top -= 1
        row = work.stack[top]
        if work.row_count[row] != 1:
            continue
        column = work.row_xor[row]
        head[row] = column
        work.row_open[row] = work.column_count[column] = 0
        _column_as_eta(lp, inverse, column, row, True)
        for k in range(lp.column_start[column], lp.column_start[column + 1]):
            other = lp.column_row[k]
            work.row_count[other] -= 1
            work.row_xor[other] ^= column
            work.stack[top] = other
            top += (work.row_open[other] == 1) & (work.row_count[other] == 1)


@inlined
def _peel_column_singletons(
    lp: Lp, inverse: Inverse, work: Elimination, head: Ints, size: int
) -> None:
    top = 0
    for position in range(size):
        work.stack[top] = work.columns[position]
        top += work.column_count[work.columns[position]] == 1
    while top > 0:
        top -= 1
        column = work.stack[top]
        if work.column_count[column] != 1:
            continue
        row = lp.column_row[lp.column_start[column]]
        for k in range(lp.column_start[column], lp.column_start[column + 1]):
            if work.row_open[lp.column_row[k]]:
                row = lp.column_row[k]
        head[row] = column
        work.row_open[row] = work.column_count[column] = 0
        _column_as_eta(lp, inverse, column, row, False)
        for k in range(lp.row_start[row], lp.row_start[row + 1]):
            other = lp.row_column[k]
            if work.column_count[other] > 0:
                work.column_count[other] -= 1
                work.stack[top] = other
                top += work.column_count[other] == 1


@inlined
def _eliminated_column(
    lp: Lp, inverse: Inverse, work: Elimination, column: int, first_eta: int
) -> int:
    """Put L^-1 times the column into `dense`, its rows into `stack`, and return their number."""
    size = 0
    for k in range(lp.column_start[column], lp.column_start[column + 1]):
        row = lp.column_row[k]
        work.dense[row] = lp.column_value[k]
        work.row_count[row] -= 1
        work.marked[row] = 1
        work.stack[size] = row
        size += 1
    for eta in range(first_eta, inverse.counts[ETAS]):
        step = work.dense[inverse.eta_row[eta]]
        if step != 0.0:
            for k in range(inverse.eta_start[eta], inverse.eta_stop[eta]):
                row = inverse.entry_row[k]
                work.dense[row] -= inverse.value[k] * step
                work.stack[size] = row
                size += 1 - work.marked[row]
                work.marked[row] = 1
    return size


@inlined
def _sparsest_stable_row(work: Elimination, size: int) -> int:
    largest = 0.0
    for k in range(size):
        if work.row_open[work.stack[k]]:
            largest = max(largest, abs(work.dense[work.stack[k]]))
    needed = max(_PIVOT_THRESHOLD * largest, _SMALLEST_PIVOT)
    best, fewest = -1, 1 << 40
    for k in range(size):
        row = work.stack[k]
        if work.row_open[row] and abs(work.dense[row]) >= needed and work.row_count[row] < fewest:
            best, fewest = row, work.row_count[row]
    return best


@inlined
def _write_l_and_u(inverse: Inverse, work: Elimination, pivot_row: int, size: int) -> None:
    scale = 1.0 / work.dense[pivot_row]
    for is_lower in range(2):
        stop = inverse.counts[FILLED]
        for k in range(size):
            row = work.stack[k]
            entry = work.dense[row]
            if work.row_open[row] == is_lower and row != pivot_row and abs(entry) > NEGLIGIBLE:
                inverse.entry_row[stop] = row
                inverse.value[stop] = entry * scale if is_lower else entry
                stop += 1
        if not is_lower or stop > inverse.counts[FILLED]:
            _close_eta(inverse, is_lower == 1, pivot_row, 1.0 if is_lower else scale, stop)


@inlined
def _sort_bump(work: Elimination, size: int) -> int:
    """Gather the columns still unpivoted, sparsest first, and return their number."""
    kept = 0
    for position in range(size):
        column = work.columns[position]
        if work.column_count[column] > 0:
            slot = kept
            while (
                slot > 0 and work.column_count[work.columns[slot - 1]] > work.column_count[column]
            ):
                work.columns[slot] = work.columns[slot - 1]
                slot -= 1
            work.columns[slot] = column
            kept += 1
    return kept


@inlined
def _eliminate_bump(lp: Lp, inverse: Inverse, work: Elimination, head: Ints, size: int) -> None:
    first_eta = inverse.counts[ETAS]
    for position in range(_sort_bump(work, size)):
        column = work.columns[position]
        entries = _eliminated_column(lp, inverse, work, column, first_eta)
        row = _sparsest_stable_row(work, entries)
        if row >= 0 and inverse.counts[FILLED] + entries <= len(inverse.value):
            _write_l_and_u(inverse, work, row, entries)
            head[row] = column
            work.row_open[row] = 0
        for k in range(entries):
            work.dense[work.stack[k]] = 0.0
            work.marked[work.stack[k]] = 0


@subroutine
def factorize(lp: Lp, inverse: Inverse, work: Elimination, status: Ints, head: Ints) -> bool:
    """Factorise the basis and fill in `head`. False if it is singular or fills in too much."""
    fill(inverse.counts, 0)
    inverse.counts[BACK] = len(inverse.eta_row)
    size = _count_entries(lp, work, status, head)
    if size != work.row_open.sum():
        return False
    _peel_row_singletons(lp, inverse, work, head)
    _peel_column_singletons(lp, inverse, work, head, size)
    _eliminate_bump(lp, inverse, work, head, size)
    for slot in range(inverse.counts[BACK], len(inverse.eta_row)):
        eta = inverse.counts[ETAS]
        inverse.eta_start[eta] = inverse.eta_start[slot]
        inverse.eta_stop[eta] = inverse.eta_stop[slot]
        inverse.eta_row[eta] = inverse.eta_row[slot]
        inverse.eta_scale[eta] = inverse.eta_scale[slot]
        inverse.counts[ETAS] += 1
    for eta in range(inverse.counts[ETAS]):
        if not abs(inverse.eta_scale[eta]) * _SMALLEST_PIVOT <= 1.0:  # a random zero
            return False
    return work.row_open.sum() == 0
