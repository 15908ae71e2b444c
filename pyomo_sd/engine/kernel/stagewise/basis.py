"""The basis, its explicit inverse, and the solutions that it gives."""

from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.check import drop_noise
from pyomo_sd.engine.kernel.jit import inlined
from pyomo_sd.engine.kernel.stagewise.layout import (
    INTERCEPT,
    IS_PRICED,
    LISTED,
    ROWS,
    SLOPES,
    WEIGHT,
    StageProgram,
    Workspace,
)

# It stands in for a missing bound, which makes every basis dual feasible.
_FAR = 1e8
_DUAL_TOLERANCE = 1e-9


@inlined
def signed(index: Any) -> int:
    """An index or a constant as a plain integer, so that a callee is compiled for one type only."""
    return np.int64(index)  # type: ignore[return-value]


@inlined
def shape(p: StageProgram) -> tuple[int, int]:
    """The numbers of rows and of columns."""
    return len(p.row_start) - 1, len(p.spacing)


@inlined
def start_cold(p: StageProgram, w: Workspace) -> None:
    """The basis of slacks, with no cut."""
    m, n = shape(p)
    w.counts[ROWS], w.counts[LISTED] = m, 0
    for j in range(n):
        w.position[j], w.falls[j], w.rises[j] = -1, 0.0, 0.0
    for i in range(m):
        for k in range(m):
            w.inverse[i, k] = 0.0
        w.inverse[i, i] = 1.0
        make_basic(w, n + i, i)


@inlined
def make_basic(w: Workspace, j: int, position: int) -> None:
    w.basic[position], w.position[j] = j, position
    w.rises[j] = w.falls[j] = w.reduced[j] = 0.0


@inlined
def rest_at(w: Workspace, j: int, is_upper: bool) -> None:
    is_movable = 1.0 if w.lower[j] < w.upper[j] else 0.0
    w.x[j] = w.upper[j] if is_upper else w.lower[j]
    w.rises[j], w.falls[j] = (0.0, is_movable) if is_upper else (is_movable, 0.0)


@inlined
def settle(p: StageProgram, w: Workspace) -> bool:
    """Put each nonbasic variable at the bound that its reduced cost asks for.

    Returns whether some bound was missing.
    """
    is_far = False
    for j in range(len(p.spacing) + w.counts[ROWS]):
        if w.position[j] >= 0:
            continue
        is_upper = w.reduced[j] < 0
        is_tied = abs(w.reduced[j]) <= _DUAL_TOLERANCE
        if is_tied:
            is_upper = w.lower[j] == -np.inf or (w.falls[j] > 0 and w.upper[j] < np.inf)
        rest_at(w, j, is_upper)
        if abs(w.x[j]) == np.inf and is_tied:
            w.x[j], w.rises[j], w.falls[j] = 0.0, 1.0, 1.0
        elif abs(w.x[j]) == np.inf:
            w.x[j], is_far = _FAR if is_upper else -_FAR, True
    return is_far


@inlined
def residuals(p: StageProgram, w: Workspace) -> None:
    """Leave in `vector` by how much `x` misses each row."""
    m, n = shape(p)
    for i in range(w.counts[ROWS]):
        total = w.rhs[i] - w.x[n + i]
        if i < m:
            for k in range(p.row_start[i], p.row_start[i + 1]):
                total -= w.numbers[k] * w.x[p.row_column[k]]
        else:
            total -= w.slots[i - m, WEIGHT] * w.x[n - 1]
            for k in range(len(p.state)):
                total += w.slots[i - m, SLOPES + k] * w.x[p.state[k]]
        w.vector[i] = total


@inlined
def shift_basics(w: Workspace) -> None:
    """Move the basic variables so that they make up for `vector`."""
    size = w.counts[ROWS]
    for i in range(size):
        total = 0.0
        for k in range(size):
            total += w.inverse[i, k] * w.vector[k]
        w.x[w.basic[i]] += total


@inlined
def subtract_rows(p: StageProgram, w: Workspace, factors: Floats, out: Floats) -> None:
    """Take from `out` the rows times their factors. Its entries for the slacks are overwritten."""
    m, n = shape(p)
    for i in range(w.counts[ROWS]):
        factor = factors[i]
        out[n + i] = -factor
        if factor == 0:
            continue
        if i < m:
            for k in range(p.row_start[i], p.row_start[i + 1]):
                out[p.row_column[k]] -= factor * w.numbers[k]
        else:
            out[n - 1] -= factor * w.slots[i - m, WEIGHT]
            for k in range(len(p.state)):
                out[p.state[k]] += factor * w.slots[i - m, SLOPES + k]


@inlined
def clean_duals(p: StageProgram, w: Workspace) -> None:
    """Set to zero those that can only be noise: tiny ones, and those of rows that do not bind."""
    for i in range(w.counts[ROWS]):
        position = w.position[len(p.spacing) + i]
        w.duals[i] = w.duals[i] if position < 0 else 0.0
    drop_noise(w.duals[: w.counts[ROWS]])


@inlined
def price(p: StageProgram, w: Workspace, refines: bool) -> None:
    """The duals and the reduced costs: from the costs, or by a step of iterative refinement."""
    n, size, costs = len(p.spacing), w.counts[ROWS], len(p.row_column)
    for k in range(0 if refines else size):
        w.duals[k] = 0.0
    for i in range(size):
        j = w.basic[i]
        cost = w.reduced[j] if refines else w.numbers[costs + j] if j < n else 0.0
        if cost != 0:
            for k in range(size):
                w.duals[k] += cost * w.inverse[i, k]
    clean_duals(p, w)
    for j in range(n):
        w.reduced[j] = w.numbers[costs + j]
    subtract_rows(p, w, w.duals, w.reduced)
    w.counts[IS_PRICED] = 1


@inlined
def add_column(p: StageProgram, w: Workspace, j: int, factor: float) -> None:
    """Add a multiple of a variable's column to `vector`."""
    m, n = shape(p)
    if j >= n:
        w.vector[j - n] += factor
        return
    for k in range(p.column_start[j], p.column_start[j + 1]):
        w.vector[p.column_row[k]] += factor * w.numbers[p.column_entry[k]]
    if j == n - 1:
        for i in range(m, w.counts[ROWS]):
            w.vector[i] += factor * w.slots[i - m, WEIGHT]
    for k in range(len(p.state)):
        if p.state[k] == j:
            for i in range(m, w.counts[ROWS]):
                w.vector[i] -= factor * w.slots[i - m, SLOPES + k]


@inlined
def free_slot(p: StageProgram, w: Workspace) -> int:
    """The row of the slackest cut that does not bind, or a new one; -1 if there is no room."""
    m, n = shape(p)
    size, row = w.counts[ROWS], -1
    for i in range(m, size):
        if w.position[n + i] >= 0 and (row < 0 or w.x[n + i] < w.x[n + row]):
            row = i
    if row >= 0 or size == m + len(w.slots):
        return row
    for i in range(size):
        w.inverse[i, size] = 0.0
    w.lower[n + size], w.upper[n + size] = -np.inf, 0.0
    make_basic(w, n + size, size)
    w.counts[ROWS] += 1
    return size


@inlined
def bring_in(p: StageProgram, w: Workspace, row: int, listed: int) -> None:
    """Put a cut of the shortlist in a slot whose slack is basic. One row of the inverse changes."""
    m, n = shape(p)
    size, own = w.counts[ROWS], w.position[n + row]
    for k in range(len(w.point)):
        w.slots[row - m, k] = w.shortlist[0, k, listed]
    w.rhs[row] = w.x[n + row] = w.slots[row - m, INTERCEPT]
    w.rhs_size[row] = abs(w.rhs[row])
    for k in range(size):
        w.vector[k] = 0.0
    w.vector[row] = 1.0
    for s in range(len(p.state) + 1):
        j = n - 1 if s == 0 else signed(p.state[s - 1])
        factor = -w.slots[row - m, WEIGHT] if s == 0 else w.slots[row - m, SLOPES + s - 1]
        w.x[n + row] += factor * w.x[j]
        i = w.position[j]
        if i >= 0:
            for k in range(size):
                w.vector[k] += factor * w.inverse[i, k]
    for k in range(size):
        w.inverse[own, k] = w.vector[k]
