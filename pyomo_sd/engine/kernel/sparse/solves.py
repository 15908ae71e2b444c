"""Multiplying sparse vectors by the basis inverse, in time that follows their nonzeros.

A triangular solve only ever fills in entries that it has yet to reach. So walking through the set
bits of a mask visits the nonzeros in the right order, with no search beforehand.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.sparse.state import ETA_CLOCK, ETAS, Factors, Lines, Vector
from pyomo_sd.engine.kernel.state import NEGLIGIBLE, Lp


@inlined
def add(vector: Vector, index: int, value: float) -> None:
    vector.value[index] += value
    vector.mask[np.uint32(index >> 6)] |= np.int64(1) << np.int64(index & 63)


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
            vector.index[size] = 64 * word + bit
            size += 1
            bits ^= np.int64(1) << bit
    return size


@inlined
def clear(vector: Vector, size: int) -> None:
    for k in range(size):
        vector.value[vector.index[k]] = 0.0


@inlined
def _eliminate(lines: Lines, k: int, step: float, vector: Vector) -> None:
    if abs(step) > NEGLIGIBLE:
        vector.value[k] = step
        for entry in range(lines.start[k], lines.start[k + 1]):
            add(vector, lines.index[entry], -step * lines.value[entry])
    else:
        vector.value[k] = 0.0
        vector.mask[np.uint32(k >> 6)] &= ~(np.int64(1) << np.int64(k & 63))


@inlined
def _ascend(lines: Lines, scale: Floats, is_scaled: bool, vector: Vector) -> None:
    for word in range(len(vector.mask)):
        bits = vector.mask[word]
        while bits:
            bit = trailing_zeros(bits)
            k = np.uint32(64 * word + bit)
            _eliminate(lines, k, vector.value[k] * (scale[k] if is_scaled else 1.0), vector)
            bits = vector.mask[word] & (np.int64(-2) << bit)


@inlined
def _descend(lines: Lines, scale: Floats, is_scaled: bool, vector: Vector) -> None:
    for back in range(len(vector.mask)):
        word = np.uint32(len(vector.mask) - 1 - back)
        bits = vector.mask[word]
        while bits:
            bit = 63 - leading_zeros(bits)
            k = np.uint32(64 * word + bit)
            _eliminate(lines, k, vector.value[k] * (scale[k] if is_scaled else 1.0), vector)
            bits = vector.mask[word] & ~(np.int64(-1) << bit)


@subroutine
def solve_forward(factors: Factors, counts: Ints, vector: Vector) -> int:
    """FTRAN, in place. Returns the number of nonzeros, which it lists."""
    _ascend(factors.lower_columns, factors.scale, False, vector)
    _descend(factors.upper_columns, factors.scale, True, vector)
    etas = factors.etas
    for eta in range(counts[ETAS]):
        position = factors.eta_position[eta]
        if abs(vector.value[position]) > NEGLIGIBLE:
            step = vector.value[position] * factors.eta_scale[eta]
            vector.value[position] = step
            counts[ETA_CLOCK] += etas.start[eta + 1] - etas.start[eta]
            for k in range(etas.start[eta], etas.start[eta + 1]):
                add(vector, etas.index[k], -step * etas.value[k])
    return gather(vector)


@subroutine
def solve_backward(factors: Factors, counts: Ints, vector: Vector) -> int:
    """BTRAN, in place. Returns the number of nonzeros, which it lists."""
    etas = factors.etas
    counts[ETA_CLOCK] += etas.start[counts[ETAS]] + 8 * counts[ETAS]
    for back in range(counts[ETAS]):
        eta = np.uint32(counts[ETAS] - 1 - back)
        position = factors.eta_position[eta]
        total = vector.value[position]
        for k in range(etas.start[eta], etas.start[eta + 1]):
            total -= etas.value[k] * vector.value[etas.index[k]]
        vector.value[position] = 0.0
        if total != 0.0:
            add(vector, position, total * factors.eta_scale[eta])
    _ascend(factors.upper_rows, factors.scale, True, vector)
    _descend(factors.lower_rows, factors.scale, False, vector)
    return gather(vector)


@inlined
def append_eta(factors: Factors, counts: Ints, position: int, edge: Vector, size: int) -> None:
    eta, etas = counts[ETAS], factors.etas
    end = np.int64(etas.start[eta])
    for k in range(size):
        index = edge.index[k]
        etas.index[end], etas.value[end] = index, edge.value[index]
        end += (index != position) & (abs(edge.value[index]) > NEGLIGIBLE)
    etas.start[eta + 1] = end
    factors.eta_position[eta], factors.eta_scale[eta] = position, 1.0 / edge.value[position]
    counts[ETAS] += 1
