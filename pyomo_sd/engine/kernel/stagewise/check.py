"""The tests of `kernel/check.py`, on a stage's program with its cuts."""

import numpy as np

from pyomo_sd.engine.kernel.check import drop_noise, settled
from pyomo_sd.engine.kernel.jit import inlined
from pyomo_sd.engine.kernel.stagewise.basis import shape, subtract_rows
from pyomo_sd.engine.kernel.stagewise.layout import (
    HAS_GIVEN_WAY,
    ROWS,
    SLOPES,
    WEIGHT,
    StageProgram,
    Workspace,
)
from pyomo_sd.engine.kernel.state import FEASIBILITY, NOISE, ROUNDING


@inlined
def _column_size(p: StageProgram, w: Workspace, j: int) -> float:
    """Of the duals' terms in a column's reduced cost."""
    (m, n), size = shape(p), 0.0
    for k in range(p.column_start[j], p.column_start[j + 1]):
        size += abs(w.duals[p.column_row[k]] * w.numbers[p.column_entry[k]])
    for i in range(m, w.counts[ROWS] if j == n - 1 else m):
        size += abs(w.duals[i] * w.slots[i - m, WEIGHT])
    for k in range(len(p.state)):
        for i in range(m, w.counts[ROWS] if p.state[k] == j else m):
            size += abs(w.duals[i] * w.slots[i - m, SLOPES + k])
    return size


@inlined
def dual_bound(p: StageProgram, w: Workspace) -> float:
    """The Lagrangian's least value over the bounds, which is a bound whatever the duals are."""
    total, n, costs = 0.0, len(p.spacing), w.numbers[len(p.row_column) :]
    for i in range(w.counts[ROWS]):
        total += w.duals[i] * w.rhs[i]
    for j in range(n + w.counts[ROWS]):
        reduced = w.reduced[j]
        end = w.lower[j] if reduced > 0 else w.upper[j] if reduced < 0 else 0.0
        if reduced * (w.x[j] - end) > ROUNDING and j < n:  # a smaller loss is simply taken
            size = abs(costs[j])
            size += 0.0 if abs(reduced) <= ROUNDING * size else _column_size(p, w, j)
            end = w.x[j] if abs(reduced) <= ROUNDING * size else end
        total += reduced * end
    return total if total == total else -np.inf


@inlined
def ray_violation(p: StageProgram, w: Workspace) -> float:
    """By how much the Farkas ray in `duals` is violated, or zero if it proves nothing."""
    n, total, size = len(p.spacing), 0.0, 0.0
    drop_noise(w.duals[: w.counts[ROWS]])
    for j in range(n):
        w.pivot_row[j] = 0.0
    subtract_rows(p, w, w.duals, w.pivot_row)
    for i in range(w.counts[ROWS]):
        total, size = total + w.duals[i] * w.rhs[i], size + abs(w.duals[i]) * w.rhs_size[i]
    for j in range(n + w.counts[ROWS]):
        reduced = w.pivot_row[j]
        if abs(reduced) > (ROUNDING * _column_size(p, w, j) if j < n else 0.0):
            term = reduced * (w.lower[j] if reduced > 0 else w.upper[j])
            total, size = total + term, size + abs(term)
    return total if total > ROUNDING * size else 0.0


@inlined
def rows_hold(p: StageProgram, w: Workspace, rounded: int) -> bool:
    """Whether the solution meets the stage's own rows. It is left in `checked`, within bounds.

    The integers among the first so many columns are `rounded`.
    """
    (m, n), largest = shape(p), 0.0
    tolerance = FEASIBILITY if w.counts[HAS_GIVEN_WAY] else ROUNDING
    for j in range(n - 1):
        largest = abs(w.x[j]) if abs(w.x[j]) > largest else largest
    for attempt in range(2):  # what looks like noise may be meant, beside a big-M
        noise, faults = 0.0 if attempt else NOISE * largest, 0
        for j in range(n - 1):
            w.checked[j] = settled(w.x[j], w.lower[j], w.upper[j], noise)
        for j in range(rounded):
            if p.spacing[j] > 0:
                w.checked[j] = np.rint(w.checked[j] / p.spacing[j]) * p.spacing[j]
        for i in range(m):
            slack, size = w.rhs[i], w.rhs_size[i]
            for k in range(p.row_start[i], p.row_start[i + 1]):
                term = w.numbers[k] * w.checked[p.row_column[k]]
                slack, size = slack - term, size + abs(term)
            room = tolerance * size
            faults += not w.lower[n + i] - room <= slack <= w.upper[n + i] + room
        if faults == 0:
            return True
    return False
