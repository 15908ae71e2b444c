"""Multiplying by the basis inverse, in place."""

from typing import Any

from numpy.typing import NDArray

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.jit import inlined
from pyomo_sd.engine.kernel.state import (
    ETAS,
    IS_TABULATED,
    NEGLIGIBLE,
    PATTERN,
    UPDATES,
    Inverse,
    Lp,
    Table,
)


@inlined
def fill(target: NDArray[Any], value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _forward_through_etas(inverse: Inverse, vector: Floats) -> None:
    for eta in range(inverse.counts[ETAS]):
        row = inverse.eta_row[eta]
        if abs(vector[row]) > NEGLIGIBLE:
            step = vector[row] * inverse.eta_scale[eta]
            vector[row] = step
            for k in range(inverse.eta_start[eta], inverse.eta_stop[eta]):
                vector[inverse.entry_row[k]] -= inverse.value[k] * step


@inlined
def _forward_through_updates(inverse: Inverse, vector: Floats) -> None:
    for update in range(inverse.counts[UPDATES]):
        row = inverse.update_row[update]
        if abs(vector[row]) > NEGLIGIBLE:
            step = vector[row] * inverse.update_scale[update]
            for i in range(len(vector)):
                vector[i] -= inverse.updates[update, i] * step
            vector[row] = step


@inlined
def _add_line(table: Table, line: int, share: float, vector: Floats) -> None:
    for k in range(table.start[line], table.start[line + 1]):
        vector[table.place[k]] += share * table.value[k]


@inlined
def _add_lines(inverse: Inverse, first: int, multiple: float, vector: Floats) -> None:
    for k in range(inverse.counts[PATTERN]):
        if abs(inverse.shares[k]) > NEGLIGIBLE:
            _add_line(
                inverse.table, first + inverse.pattern[k], multiple * inverse.shares[k], vector
            )


@inlined
def solve_forward(inverse: Inverse, vector: Floats) -> None:
    """vector <- B^-1 vector."""
    _forward_through_etas(inverse, vector)
    _forward_through_updates(inverse, vector)


@inlined
def solve_column(lp: Lp, inverse: Inverse, column: int, vector: Floats) -> None:
    """vector <- B^-1 times one column."""
    fill(vector, 0.0)
    if inverse.counts[IS_TABULATED]:
        _add_line(inverse.table, 2 * len(vector) + column, 1.0, vector)
    else:
        for k in range(lp.column_start[column], lp.column_start[column + 1]):
            vector[lp.column_row[k]] = lp.column_value[k]
        _forward_through_etas(inverse, vector)
    _forward_through_updates(inverse, vector)


@inlined
def solve_loaded_row(inverse: Inverse, vector: Floats) -> float:
    """As `solve_forward`, for the row that `add_tableau_row` loaded. Returns its squared norm."""
    weight = 0.0
    if inverse.counts[IS_TABULATED]:
        fill(vector, 0.0)
        _add_lines(inverse, len(vector), 1.0, vector)
        for k in range(inverse.counts[PATTERN]):
            weight += inverse.shares[k] * vector[inverse.pattern[k]]
    else:
        for i in range(len(vector)):
            weight += vector[i] * vector[i]
        _forward_through_etas(inverse, vector)
    _forward_through_updates(inverse, vector)
    return weight


@inlined
def _backward_through_etas(inverse: Inverse, vector: Floats) -> None:
    eta = inverse.counts[ETAS]
    while eta > 0:
        eta -= 1
        row = inverse.eta_row[eta]
        total = vector[row]
        k, stop = inverse.eta_start[eta], inverse.eta_stop[eta]
        for position in range(k, stop):
            total -= inverse.value[position] * vector[inverse.entry_row[position]]
        vector[row] = total * inverse.eta_scale[eta]


@inlined
def solve_backward(inverse: Inverse, vector: Floats) -> None:
    """vector <- vector B^-1."""
    update = inverse.counts[UPDATES]
    while update > 0:
        update -= 1
        row = inverse.update_row[update]
        total = vector[row]
        for i in range(len(vector)):
            total -= inverse.updates[update, i] * vector[i]
        vector[row] = total * inverse.update_scale[update]
    _backward_through_etas(inverse, vector)


@inlined
def _row_through_updates(inverse: Inverse, wanted: int, vector: Floats) -> int:
    """Each update adds at most one nonzero, kept in `pattern`. Returns their number."""
    fill(vector, 0.0)
    vector[wanted], pattern = 1.0, inverse.pattern
    pattern[0] = wanted
    size = 1
    update = inverse.counts[UPDATES]
    while update > 0:
        update -= 1
        row = inverse.update_row[update]
        total = vector[row]
        for k in range(size):
            total -= inverse.updates[update, pattern[k]] * vector[pattern[k]]
        if vector[row] != 0.0:
            # Never exactly zero again, or the row would enter the pattern twice.
            vector[row] = total * inverse.update_scale[update] if total != 0.0 else 1e-100
        elif abs(total) > NEGLIGIBLE:
            vector[row] = total * inverse.update_scale[update]
            pattern[size] = row
            size += 1
    return size


@inlined
def add_rows(lp: Lp, multiples: Floats, sign: float, target: Floats) -> None:
    """target += sign * multiples [W I]."""
    for i in range(len(multiples)):
        if abs(multiples[i]) > NEGLIGIBLE:
            multiple = sign * multiples[i]
            for k in range(lp.row_start[i], lp.row_start[i + 1]):
                target[lp.row_column[k]] += multiple * lp.row_value[k]


@inlined
def add_tableau_row(
    lp: Lp, inverse: Inverse, row: int, multiple: float, vector: Floats, target: Floats
) -> None:
    """target += multiple * one row of B^-1 [W I]. Without the table, vector <- that row of B^-1."""
    size = _row_through_updates(inverse, row, vector)
    if inverse.counts[IS_TABULATED]:
        inverse.counts[PATTERN] = size
        for k in range(size):
            inverse.shares[k] = vector[inverse.pattern[k]]
        _add_lines(inverse, 0, multiple, target)
    else:
        _backward_through_etas(inverse, vector)
        add_rows(lp, vector, multiple, target)


@inlined
def append_update(inverse: Inverse, row: int, column: Floats) -> None:
    """Record that `column`, already multiplied by B^-1, became basic in `row`."""
    update = inverse.counts[UPDATES]
    for i in range(len(column)):
        inverse.updates[update, i] = column[i]
    inverse.updates[update, row] = 0.0
    inverse.update_row[update] = row
    inverse.update_scale[update] = 1.0 / column[row]
    inverse.counts[UPDATES] = update + 1
