"""Multiplying by the basis inverse, in place."""

from typing import Any

from numpy.typing import NDArray

from pyomo_sd.engine.kernel.jit import inlined
from pyomo_sd.engine.kernel.state import ETAS, NEGLIGIBLE, UPDATES, Inverse
from pyomo_sd.program.arrays import Floats, Ints


@inlined
def fill(target: NDArray[Any], value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def solve_forward(inverse: Inverse, vector: Floats) -> None:
    """vector <- B^-1 vector."""
    for eta in range(inverse.counts[ETAS]):
        row = inverse.eta_row[eta]
        if abs(vector[row]) > NEGLIGIBLE:
            step = vector[row] * inverse.eta_scale[eta]
            vector[row] = step
            for k in range(inverse.eta_start[eta], inverse.eta_stop[eta]):
                vector[inverse.entry_row[k]] -= inverse.value[k] * step
    for update in range(inverse.counts[UPDATES]):
        row = inverse.update_row[update]
        if abs(vector[row]) > NEGLIGIBLE:
            step = vector[row] * inverse.update_scale[update]
            for i in range(len(vector)):
                vector[i] -= inverse.updates[update, i] * step
            vector[row] = step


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
def load_inverse_row(inverse: Inverse, wanted: int, vector: Floats, pattern: Ints) -> None:
    """vector <- one row of B^-1. Each update adds at most one nonzero, kept in `pattern`."""
    fill(vector, 0.0)
    vector[wanted] = 1.0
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
    _backward_through_etas(inverse, vector)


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
