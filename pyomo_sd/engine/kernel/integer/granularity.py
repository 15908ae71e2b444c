"""The steps in which continuous variables, and the objective, move in some optimal solution."""

import math

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.inverse import copy
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.state import Lp

_EXACT, _REMAINDER, _FINEST = 1e-13, 1e-9, 1e-5


@inlined
def _is_multiple(number: float, divisor: float) -> bool:
    return bool(abs(number - np.rint(number / divisor) * divisor) <= _EXACT * max(number, divisor))


@subroutine
def _common_divisor(divisor: float, number: float) -> float:
    """Euclid's algorithm. NaN stands for none that is worth having, and 0 for any."""
    number = abs(number)
    if divisor == 0.0:
        return number
    if math.isnan(divisor) or _is_multiple(number, divisor):
        return divisor
    largest = larger = max(divisor, number)
    smaller = min(divisor, number)
    while smaller > _REMAINDER * largest:
        larger, smaller = smaller, abs(larger - np.rint(larger / smaller) * smaller)
    found = largest / np.rint(largest / larger)
    is_sound = found >= _FINEST * largest and _is_multiple(min(divisor, number), found)
    return found if is_sound else math.nan


@inlined
def _row_divisor(lp: Lp, spacing: Floats, row: int, rhs: float) -> float:
    """Of all the terms of a row whose continuous variables are in no other row, and at bounds."""
    divisor = abs(rhs)
    for k in range(lp.row_start[row], lp.row_start[row + 1]):
        j, entry = lp.row_column[k], lp.row_value[k]
        if spacing[j] > 0.0:
            divisor = _common_divisor(divisor, entry * spacing[j])
        elif lp.column_start[j + 1] - lp.column_start[j] > 1:
            return math.nan
        else:
            for bound in (lp.lower[j], lp.upper[j]):
                divisor = _common_divisor(divisor, entry * bound if math.isfinite(bound) else 0.0)
    return divisor


@inlined
def find_steps(lp: Lp, spacing: Floats, rhs: Floats, step: Floats) -> None:
    """At a vertex, at most one such variable is off its bounds, so the row settles its step."""
    copy(spacing, step)
    for row in range(len(rhs)):
        divisor = _row_divisor(lp, spacing, row, rhs[row])
        for k in range(lp.row_start[row], lp.row_start[row + 1]):
            if divisor > 0.0 and spacing[lp.row_column[k]] == 0.0 and lp.row_value[k] != 0.0:
                step[lp.row_column[k]] = divisor / abs(lp.row_value[k])


@inlined
def objective_step(lp: Lp, step: Floats, columns: Ints) -> float:
    """What the least cost of these columns is a multiple of, or 0."""
    divisor = 0.0
    for j in columns:
        if lp.cost[j] != 0.0:
            divisor = _common_divisor(divisor, lp.cost[j] * step[j]) if step[j] else math.nan
    return divisor if divisor > 0.0 else 0.0
