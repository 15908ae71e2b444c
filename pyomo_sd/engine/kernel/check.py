"""The compiled form of `engine/check`, which every answer of a simplex kernel must pass.

An error is measured against the size of the terms in its own row or column. So a test has the same
result in any units, and the pivoting's own tolerances decide nothing.
"""

import math

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.state import NEGLIGIBLE, NOISE, ROUNDING, Lp, RowSums


@inlined
def drop_noise(values: Floats) -> None:
    """Set to zero the values that are too small to be told from it."""
    largest = 0.0
    for i in range(len(values)):
        largest = abs(values[i]) if abs(values[i]) > largest else largest
    least = max(NOISE * largest, NEGLIGIBLE)
    for i in range(len(values)):
        values[i] = values[i] if abs(values[i]) > least else 0.0


@inlined
def is_rounding(lp: Lp, duals: Floats, j: int, cost: float, reduced: float) -> bool:
    """Whether a column's reduced cost is only the rounding error of its terms."""
    size = abs(cost)
    for k in range(lp.column_start[j], lp.column_start[j + 1]):
        size += abs(duals[lp.column_row[k]] * lp.column_value[k])
    return abs(reduced) <= ROUNDING * size


@subroutine
def ray_constant(lp: Lp, ray: Floats, reduced: Floats, rhs: Floats, rhs_sizes: Floats) -> float:
    """What the bounds add to a Farkas ray's violation, or NaN if the ray proves nothing.

    It leaves the ray's reduced costs in `reduced`.
    """
    drop_noise(ray)
    constant = violation = size = 0.0
    for j in range(len(reduced)):
        total = 0.0
        for k in range(lp.column_start[j], lp.column_start[j + 1]):
            total -= ray[lp.column_row[k]] * lp.column_value[k]
        reduced[j] = 0.0 if is_rounding(lp, ray, j, 0.0, total) else total
        if reduced[j] != 0.0:
            term = total * (lp.lower[j] if total > 0.0 else lp.upper[j])
            constant, size = constant + term, size + abs(term)
    for i in range(len(rhs)):
        violation += ray[i] * rhs[i]
        size += abs(ray[i]) * (abs(rhs[i]) + rhs_sizes[i])
    return constant if violation + constant > ROUNDING * size else math.nan


@inlined
def settled(value: float, lower: float, upper: float, noise: float) -> float:
    """A variable's value within its bounds, and zero if it is no more than noise."""
    value = value if abs(value) > noise else 0.0
    value = value if value > lower else lower
    return value if value < upper else upper


@inlined
def _subtract(lp: Lp, j: int, value: float, sums: RowSums) -> None:
    for k in range(lp.column_start[j], lp.column_start[j + 1]):
        term = value * lp.column_value[k]
        sums.residual[lp.column_row[k]] -= term
        sums.size[lp.column_row[k]] += abs(term)


@inlined
def _are_met(sums: RowSums, tolerance: float) -> bool:
    faults = 0
    for i in range(len(sums.size)):
        faults += not abs(sums.residual[i]) <= tolerance * sums.size[i]
    return faults == 0


@subroutine
def rows_hold(
    lp: Lp, values: Floats, head: Ints, basic: Floats, rhs: Floats, sums: RowSums, tolerance: float
) -> bool:
    """Whether a solution meets every row, once it is put within its bounds.

    The solution is `values`, with `basic` added in the columns `head`.
    """
    largest = 0.0
    for i in range(len(head)):
        largest = abs(basic[i]) if abs(basic[i]) > largest else largest
    for j in range(0 if len(head) else len(values)):
        largest = abs(values[j]) if abs(values[j]) > largest else largest
    for attempt in range(2):  # what looks like noise may be meant, beside a big-M
        noise = 0.0 if attempt else NOISE * largest
        for i in range(len(rhs)):
            sums.residual[i], sums.size[i] = rhs[i], abs(rhs[i]) + sums.rhs_size[i]
        for j in range(len(values)):
            if values[j] != 0.0:
                _subtract(lp, j, settled(values[j], lp.lower[j], lp.upper[j], noise), sums)
        for i in range(len(head)):
            column = head[i]
            _subtract(
                lp, column, settled(basic[i], lp.lower[column], lp.upper[column], noise), sums
            )
        if _are_met(sums, tolerance):
            return True
    return False


@inlined
def solves_rows(lp: Lp, head: Ints, basic: Floats, rhs: Floats, sums: RowSums) -> bool:
    """Whether these values of the basic variables give this right-hand side by themselves."""
    for i in range(len(rhs)):
        sums.residual[i], sums.size[i] = rhs[i], abs(rhs[i])
    for i in range(len(head)):
        if basic[i] != 0.0:
            _subtract(lp, head[i], basic[i], sums)
    return _are_met(sums, ROUNDING)
