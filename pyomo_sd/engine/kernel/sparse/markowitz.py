"""Gaussian elimination on what singletons leave of a basis, with Markowitz's choice of pivots."""

from typing import Any

from pyomo_sd.engine.kernel.jit import inlined, spliced
from pyomo_sd.engine.kernel.sparse.state import Factors, Lines, Lists, Nucleus, signed, unsigned
from pyomo_sd.engine.kernel.state import Basis, Lp

SINGULAR = 1e-10
_THRESHOLD = 0.1  # of a pivot, as a share of its column's largest entry
_SEARCHED = 4  # columns


@inlined
def open_line(lines: Lines, line: int) -> None:
    lines.start[line + 1] = lines.start[line]


@inlined
def append(lines: Lines, line: int, index: int, value: float) -> None:
    end = lines.start[line + 1]
    lines.indices[end], lines.value[end] = index, value
    lines.start[line + 1] = end + 1


@inlined
def record_pivot(
    factors: Factors, nucleus: Nucleus, basis: Basis, k: int, row: int, column: int, value: float
) -> None:
    factors.row[k], factors.position[row], factors.scale[k] = row, k, 1.0 / value
    basis.head[k], nucleus.position[column] = column, k
    nucleus.is_row_open[row] = nucleus.is_column_open[column] = False
    open_line(factors.lower_columns, k)
    open_line(factors.upper_rows, k)


@inlined
def _reserve(lists: Lists, which: int, length: int) -> bool:
    """Make room for a list to grow to this length. False if there is none left."""
    if length <= lists.room[which]:
        return True
    end, room = lists.start[-1], 2 * length
    if end + room > len(lists.indices):
        return False
    for k in range(lists.length[which] if lists.room[which] else 0):
        lists.indices[end + k] = lists.indices[lists.start[which] + k]
        lists.value[end + k] = lists.value[lists.start[which] + k]
    lists.start[which], lists.room[which], lists.start[-1] = end, room, end + room
    return True


@inlined
def _push(lists: Lists, which: int, index: int, value: float) -> None:
    place = lists.start[which] + lists.length[which]
    lists.indices[place], lists.value[place] = index, value
    lists.length[which] += 1


@inlined
def _pop(lists: Lists, which: int, index: int) -> float:
    place = lists.start[which]
    while lists.indices[place] != index:
        place += unsigned(1)
    lists.length[which] -= 1
    value, last = lists.value[place], lists.start[which] + lists.length[which]
    lists.indices[place], lists.value[place] = lists.indices[last], lists.value[last]
    return value


@inlined
def _link(nucleus: Nucleus, column: int) -> None:
    head = len(nucleus.position) + nucleus.columns.length[column]
    nucleus.after[column], nucleus.before[column] = nucleus.after[head], head
    nucleus.before[nucleus.after[head]] = column
    nucleus.after[head] = column


@inlined
def _unlink(nucleus: Nucleus, column: int) -> None:
    nucleus.after[nucleus.before[column]] = nucleus.after[column]
    nucleus.before[nucleus.after[column]] = nucleus.before[column]


@inlined
def _gather(lp: Lp, nucleus: Nucleus, size: int) -> None:
    """Copy the open entries, whose numbers in each row and column are known."""
    columns, rows = nucleus.columns, nucleus.rows
    columns.start[-1] = rows.start[-1] = 0
    for head in range(len(lp.cost), len(lp.cost) + size + 1):
        nucleus.after[head] = nucleus.before[head] = head
    for i in range(len(rows.length)):
        if nucleus.is_row_open[i]:
            rows.room[i] = 0
            _reserve(rows, i, rows.length[i])
            rows.length[i] = 0
    for j in range(len(lp.cost)):
        if nucleus.is_column_open[j]:
            columns.room[j] = 0
            _reserve(columns, j, columns.length[j])
            columns.length[j] = 0
            for k in range(lp.column_start[j], lp.column_start[j + 1]):
                if nucleus.is_row_open[lp.column_row[k]]:
                    _push(columns, j, lp.column_row[k], lp.column_value[k])
                    _push(rows, lp.column_row[k], j, 0.0)
            _link(nucleus, j)


@inlined
def _best_in_column(nucleus: Nucleus, column: int) -> int:
    """The shortest row among those with a large enough entry, or -1 if all are negligible."""
    columns, largest, best = nucleus.columns, 0.0, -1
    first, last = columns.start[column], columns.start[column] + columns.length[column]
    for k in range(first, last):
        largest = max(largest, abs(columns.value[k]))
    for k in range(first, last if largest > SINGULAR else first):
        row, is_large = columns.indices[k], abs(columns.value[k]) >= _THRESHOLD * largest
        if is_large and (best < 0 or nucleus.rows.length[row] < nucleus.rows.length[best]):
            best = row
    return best


@inlined
def _choose_pivot(nucleus: Nucleus, size: int) -> tuple[int, int]:
    """A row and a column that cause little fill. The row is -1 if the column is dependent."""
    least: Any = 2**62
    best_row, best_column, seen = -1, -1, 0
    for length in range(signed(size) + 1):
        head = len(nucleus.position) + length
        column = signed(nucleus.after[head])
        while column != head:
            row = _best_in_column(nucleus, column)
            fill = (length - 1) * (signed(nucleus.rows.length[row]) - 1) if row >= 0 else -1
            if fill < least:
                best_row, best_column, least = row, column, fill
            seen += 1
            if seen == _SEARCHED or least <= (length - 1) ** 2:
                return best_row, best_column
            column = signed(nucleus.after[column])
    return best_row, best_column


@inlined
def _subtract(nucleus: Nucleus, lower: Lines, k: int, column: int, multiple: float) -> bool:
    """Take a multiple of L's newest column from an open one. False if there is no room."""
    columns, rows, marks = nucleus.columns, nucleus.rows, nucleus.marks
    has_room = _reserve(
        columns, column, columns.length[column] + lower.start[k + 1] - lower.start[k]
    )
    first = columns.start[column]
    for place in range(first, first + columns.length[column]):
        marks[columns.indices[place]] = place + 1
    for entry in range(lower.start[k], lower.start[k + 1]):
        row, change = lower.indices[entry], -multiple * lower.value[entry]
        if marks[row]:
            columns.value[marks[row] - 1] += change
        elif has_room and _reserve(rows, row, rows.length[row] + 1):
            _push(columns, column, row, change)
            _push(rows, row, column, 0.0)
        else:
            has_room = False
    for place in range(first, first + columns.length[column]):
        marks[columns.indices[place]] = 0
    return has_room


@spliced
def eliminate(lp: Lp, factors: Factors, nucleus: Nucleus, basis: Basis, done: int) -> int:
    """Returns the number of pivots in all, or -1 for want of room. Dependent columns stay open."""
    columns, rows, size = nucleus.columns, nucleus.rows, len(basis.duals) - done
    lower, upper = factors.lower_columns, factors.upper_rows
    _gather(lp, nucleus, size)
    while True:
        row, column = _choose_pivot(nucleus, size)
        if column < 0:
            return done
        _unlink(nucleus, column)
        for place in range(columns.start[column], columns.start[column] + columns.length[column]):
            _pop(rows, columns.indices[place], column)
        if row < 0:
            continue
        if max(lower.start[done], upper.start[done]) + size > len(lower.indices):
            return -1
        record_pivot(factors, nucleus, basis, done, row, column, _pop(columns, column, row))
        for place in range(columns.start[column], columns.start[column] + columns.length[column]):
            append(lower, done, columns.indices[place], columns.value[place] * factors.scale[done])
        for place in range(rows.start[row], rows.start[row] + rows.length[row]):
            other = rows.indices[place]
            _unlink(nucleus, other)
            multiple = _pop(columns, other, row)
            append(upper, done, other, multiple)
            if not _subtract(nucleus, lower, done, other, multiple):
                return -1
            _link(nucleus, other)
        done += 1
