"""The bounded dual simplex method, with steepest-edge pricing and Harris's ratio test."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pyomo_sd.engine.kernel.basis import (
    aim_free_variables,
    exchange,
)
from pyomo_sd.engine.kernel.check import ray_constant
from pyomo_sd.engine.kernel.inverse import (
    add_tableau_row,
    append_update,
    fill,
    solve_column,
    solve_loaded_row,
)
from pyomo_sd.engine.kernel.jit import inlined, spliced
from pyomo_sd.engine.kernel.state import (
    DRIFTED,
    HARRIS_SLACK,
    INFEASIBILITY_TOLERANCE,
    INFEASIBLE,
    IS_TABULATED,
    MAX_UPDATES,
    OPTIMAL,
    SMALLEST_PIVOT,
    UPDATES,
    Basis,
    Inverse,
    Lp,
    Vectors,
)

_SMALLEST_WEIGHT = 1e-4
_ROW_BITS = 2**24 - 1


@inlined
def leaving_row(basis: Basis, vectors: Vectors, tolerance: float) -> int:
    """The row with the steepest infeasibility, or -1."""
    # Positive floats order as their bits do, and a maximum over integers vectorises.
    steepest: Any = 0
    for i in range(len(basis.head)):
        below, above = basis.floor[i] - vectors.primal[i], vectors.primal[i] - basis.ceiling[i]
        excess = below if below > above else above
        merit = np.float64(excess * excess / basis.weights[i]).view(np.int64)
        steepest = max(steepest, (merit & ~_ROW_BITS) | i if excess > tolerance else 0)
    return steepest & _ROW_BITS if steepest else -1


@inlined
def _gather_candidates(basis: Basis, vectors: Vectors) -> int:
    """List the columns that can enter. They are few, so 64 at a time are tested into a mask."""
    row, direction = vectors.tableau_row, basis.direction
    size = 0
    for block in range((len(row) + 63) // 64):
        start, mask = np.uint32(64 * block), np.int64(0)
        for bit in range(min(64, len(row) - 64 * block)):
            mask |= np.int64(row[start + bit] * direction[start + bit] > SMALLEST_PIVOT) << bit
        while mask:
            vectors.candidates[size] = start + trailing_zeros(mask)
            size += 1
            mask &= mask - 1
    return size


@inlined
def _entering_column(basis: Basis, vectors: Vectors) -> int:
    """The largest pivot among those that keep the duals feasible, or -1."""
    row, candidates = vectors.tableau_row, vectors.candidates
    size = _gather_candidates(basis, vectors)
    longest = math.inf
    for k in range(size):
        column = candidates[k]
        step = (basis.reduced[column] * basis.direction[column] + HARRIS_SLACK) / abs(row[column])
        longest = step if step < longest else longest
    best, largest = -1, 0.0
    for k in range(size):
        column = candidates[k]
        pivot = abs(row[column])
        if basis.reduced[column] * basis.direction[column] <= longest * pivot and pivot > largest:
            best, largest = column, pivot
    return best


@inlined
def _update_duals(basis: Basis, vectors: Vectors, entering: int) -> None:
    step = max(basis.reduced[entering] / vectors.tableau_row[entering], 0.0)
    for j in range(len(basis.reduced)):
        basis.reduced[j] -= step * vectors.tableau_row[j]
    basis.reduced[entering] = 0.0


@inlined
def _update_primal(basis: Basis, vectors: Vectors, row: int, entering: int, excess: float) -> None:
    """Step along the entering column, and update the steepest-edge weights in the same pass."""
    column, projection = vectors.edge, vectors.inverse_row
    scale, weight = 1.0 / column[row], basis.weights[row]
    for i in range(len(column)):
        ratio = column[i] * scale
        vectors.primal[i] -= ratio * excess
        updated = basis.weights[i] + ratio * (ratio * weight - 2.0 * projection[i])
        basis.weights[i] = updated if updated > _SMALLEST_WEIGHT else _SMALLEST_WEIGHT
    vectors.primal[row] = basis.resting[entering] + excess * scale
    basis.weights[row] = max(weight * scale * scale, _SMALLEST_WEIGHT)


@inlined
def _proves_infeasibility(lp: Lp, basis: Basis, vectors: Vectors, sign: float) -> bool:
    """Check Farkas's inequality on the original data, and leave the ray in `basis.duals`."""
    for i in range(len(basis.head)):
        basis.duals[i] = sign * vectors.inverse_row[i]
    sides = vectors.rhs, vectors.sums.rhs_size
    basis.dual_constant[0] = ray_constant(lp, basis.duals, vectors.tableau_row, *sides)
    return not math.isnan(basis.dual_constant[0])


@spliced
def iterate_dual(lp: Lp, inverse: Inverse, basis: Basis, vectors: Vectors, tolerance: float) -> int:
    """Pivot until the basis is optimal, proves infeasibility, or needs a new factorisation."""
    while inverse.counts[UPDATES] < MAX_UPDATES:
        row = leaving_row(basis, vectors, tolerance)
        if row < 0:
            return OPTIMAL
        to_upper = vectors.primal[row] > basis.ceiling[row]
        excess = vectors.primal[row] - (basis.ceiling[row] if to_upper else basis.floor[row])
        sign = 1.0 if to_upper else -1.0
        fill(vectors.tableau_row, 0.0)
        add_tableau_row(lp, inverse, row, sign, vectors.inverse_row, vectors.tableau_row)
        aim_free_variables(lp, basis, vectors.tableau_row)
        entering = _entering_column(basis, vectors)
        if entering < 0 and inverse.counts[IS_TABULATED]:
            inverse.counts[IS_TABULATED] = False  # a proof needs the whole row, and the inverse's
            continue
        if entering < 0:
            if abs(excess) > INFEASIBILITY_TOLERANCE:
                return INFEASIBLE if _proves_infeasibility(lp, basis, vectors, sign) else DRIFTED
            basis.floor[row] = min(basis.floor[row], vectors.primal[row])
            basis.ceiling[row] = max(basis.ceiling[row], vectors.primal[row])
            continue
        solve_column(lp, inverse, entering, vectors.edge)
        pivot = sign * vectors.tableau_row[entering]
        if not abs(vectors.edge[row] - pivot) <= 1e-7 * abs(pivot):
            return DRIFTED
        basis.weights[row] = solve_loaded_row(inverse, vectors.inverse_row)
        _update_duals(basis, vectors, entering)
        _update_primal(basis, vectors, row, entering, excess)
        exchange(lp, basis, row, entering, to_upper)
        append_update(inverse, row, vectors.edge)
    return DRIFTED
