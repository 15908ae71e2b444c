"""Multiplying sparse vectors by the basis inverse, in time that follows their nonzeros.

A triangular solve only ever fills in entries that it has yet to reach. So walking through the set
bits of a mask visits the nonzeros in the right order, with no search beforehand.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.sparse.state import (
    ETA_CLOCK,
    ETAS,
    Factors,
    Lines,
    Vector,
    signed,
    unsigned,
)
from pyomo_sd.engine.kernel.state import NEGLIGIBLE, Lp

# Numba would compile a function again for each literal True and False.
YES: Any = np.True_
NO: Any = np.False_


@inlined
def add(vector: Vector, index: int, value: float) -> None:
    vector.value[index] += value
    vector.mask[unsigned(index >> 6)] |= np.int64(1) << np.int64(index & 63)


@inlined
def add_column(lp: Lp, factors: Factors, column: int, multiple: float, vector: Vector) -> None:
    for k in range(lp.column_start[column], lp.column_start[column + 1]):
        add(vector, factors.position[lp.column_row[k]], multiple * lp.column_value[k])


@inlined
def gather(vector: Vector) -> int:
    """List the nonzeros, and return their number. It clears the mask, so `clear` must follow."""
    size = 0
    for word in range(len(vector.mask)):
        bits, vector.mask[word] = vector.mask[word], 0
        while bits:
            bit = trailing_zeros(bits)
            vector.indices[size] = 64 * word + bit
            size += 1
            bits ^= np.int64(1) << bit
    return size


@inlined
def clear(vector: Vector, size: int) -> None:
    for k in range(size):
        vector.value[vector.indices[k]] = 0.0


@inlined
def _remove(vector: Vector, k: int) -> None:
    vector.value[k] = 0.0
    vector.mask[unsigned(k >> 6)] &= ~(np.int64(1) << np.int64(k & 63))


@inlined
def _eliminate(lines: Lines, k: int, step: float, vector: Vector) -> None:
    if abs(step) > NEGLIGIBLE:
        vector.value[k] = step
        for entry in range(lines.start[k], lines.start[k + 1]):
            add(vector, lines.indices[entry], -step * lines.value[entry])
    else:
        _remove(vector, k)


@inlined
def _ascend(lines: Lines, factors: Factors, is_scaled: bool, vector: Vector) -> None:
    """Through the factorisation's own positions."""
    for word in range(len(factors.row) // 64 + 1):
        bits = vector.mask[word]
        while bits:
            bit = trailing_zeros(bits)
            k = unsigned(64 * word + bit)
            if k >= len(factors.row):
                break
            _eliminate(lines, k, vector.value[k] * (factors.scale[k] if is_scaled else 1.0), vector)
            bits = vector.mask[word] & (np.int64(-2) << bit)


@inlined
def _descend(lines: Lines, factors: Factors, is_scaled: bool, vector: Vector) -> None:
    for back in range(len(vector.mask)):
        word = unsigned(len(vector.mask) - 1 - back)
        bits = vector.mask[word]
        while bits:
            bit = 63 - leading_zeros(bits)
            k = unsigned(64 * word + bit)
            _eliminate(lines, k, vector.value[k] * (factors.scale[k] if is_scaled else 1.0), vector)
            bits = vector.mask[word] & ~(np.int64(-1) << bit)


@inlined
def _dot(lines: Lines, line: int, vector: Vector) -> float:
    total = 0.0
    for k in range(lines.start[line], lines.start[line + 1]):
        total += lines.value[k] * vector.value[lines.indices[k]]
    return total


@inlined
def _write_line(lines: Lines, line: int, vector: Vector) -> None:
    end = unsigned(lines.start[line])
    for word in range(len(vector.mask)):
        bits = vector.mask[word]
        while bits:
            bit = trailing_zeros(bits)
            k = unsigned(64 * word + bit)
            lines.indices[end], lines.value[end] = k, vector.value[k]
            end += unsigned(1)
            bits ^= np.int64(1) << bit
    lines.start[line + 1] = end


@subroutine
def solve_forward(factors: Factors, counts: Ints, vector: Vector, is_entering: bool) -> int:
    """FTRAN, in place. Returns the number of nonzeros, which it lists.

    The entering column leaves its spike as the next column of U.
    """
    rows, etas = len(factors.row), counts[ETAS]
    _ascend(factors.lower_columns, factors, False, vector)
    counts[ETA_CLOCK] += factors.etas.start[etas] + 4 * etas
    for eta in range(etas):
        total = _dot(factors.etas, eta, vector)
        if total != 0.0:
            add(vector, rows + eta, total)
        if vector.value[factors.eta_position[eta]] != 0.0:
            _remove(vector, factors.eta_position[eta])
    if is_entering:
        _write_line(factors.upper_columns, rows + etas, vector)
    _descend(factors.upper_columns, factors, True, vector)
    return gather(vector)


@subroutine
def solve_backward(factors: Factors, counts: Ints, vector: Vector, is_leaving: bool) -> int:
    """BTRAN, in place. Returns the number of nonzeros, which it lists.

    The leaving position leaves its row of U's inverse as the next eta.
    """
    rows, etas, spikes = len(factors.row), counts[ETAS], factors.upper_columns
    _ascend(factors.upper_rows, factors, True, vector)
    counts[ETA_CLOCK] += spikes.start[rows + etas] - spikes.start[rows] + 4 * etas
    for k in range(rows, rows + etas):
        total = (vector.value[k] - _dot(spikes, k, vector)) * factors.scale[k]
        _remove(vector, k)
        if abs(total) > NEGLIGIBLE:
            add(vector, k, total)
    if is_leaving:
        _write_line(factors.etas, etas, vector)
    for back in range(etas):
        eta = unsigned(etas - 1 - back)
        if vector.value[rows + eta] != 0.0:
            step = vector.value[rows + eta]
            _remove(vector, rows + eta)
            for k in range(factors.etas.start[eta], factors.etas.start[eta + 1]):
                add(vector, factors.etas.indices[k], step * factors.etas.value[k])
    _descend(factors.lower_rows, factors, False, vector)
    return gather(vector)


@inlined
def update(factors: Factors, counts: Ints, position: int, pivot: float) -> int:
    """Accept the last spike and eta, whose product is `pivot`. Returns the new position."""
    new = len(factors.row) + counts[ETAS]
    factors.eta_position[counts[ETAS]] = position
    factors.scale[position], factors.scale[new] = 0.0, 1.0 / pivot
    counts[ETAS] += 1
    return new


@inlined
def has_room_to_update(factors: Factors, counts: Ints) -> bool:
    rows, etas, spikes = len(factors.row), counts[ETAS], factors.upper_columns
    longest = max(
        signed(factors.etas.start[etas]), signed(spikes.start[rows + etas]) - spikes.start[rows]
    )
    return etas < len(factors.eta_position) and longest + len(factors.scale) < len(
        factors.etas.value
    )
