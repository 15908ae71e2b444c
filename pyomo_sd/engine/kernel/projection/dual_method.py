"""The dual active-set method of Goldfarb and Idnani (1983), for the nearest point of a level set.

Constraints are numbered: the variables' bounds, then the region's rows, then the cuts.
"""

import math
from typing import NamedTuple

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import compiled, inlined, subroutine
from pyomo_sd.engine.kernel.projection.active_set import (
    ActiveSet,
    append,
    combine_frame,
    decompose_normal,
    remove,
    solve_triangle,
)

FOUND, EMPTY, LOST = 0, 1, 2
_TOLERANCE, _ROUNDING = 1e-10, 1e-14  # a distance, and a share of a limit
_DEPENDENT, _LEAST_SHARE = 1e-20, 1e-12


class Rows(NamedTuple):
    """The region as a CSR matrix, whose first rows are the identity's, and its limits."""

    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats
    norms: Floats


@inlined
def _row_activity(rows: Rows, i: int, x: Floats) -> float:
    total = 0.0
    for k in range(rows.start[i], rows.start[i + 1]):
        total += rows.value[k] * x[rows.column[k]]
    return total


@inlined
def _cut_value(cuts: Floats, i: int, point: Floats) -> float:
    total = 0.0
    for c in range(len(point)):
        total += cuts[i, c] * point[c]
    return total


@inlined
def _distance(
    rows: Rows, cuts: Floats, level: float, member: int, scale: float, point: Floats
) -> float:
    """How far the point lies beyond a constraint, on the side that `scale` says."""
    if member >= len(rows.norms):
        return scale * (_cut_value(cuts, member - len(rows.norms), point) - level)
    limit = rows.upper[member] if scale > 0.0 else rows.lower[member]
    return float(scale * (_row_activity(rows, member, point) - limit))


@inlined
def _most_violated(
    rows: Rows, cuts: Floats, level: float, point: Floats
) -> tuple[int, float, float]:
    """Its number or -1, its scale, and its distance."""
    member, scale, farthest = -1, 0.0, _TOLERANCE
    for i in range(len(rows.norms)):
        activity = _row_activity(rows, i, point)
        above, below = activity - rows.upper[i], rows.lower[i] - activity
        if max(above, below) > farthest * rows.norms[i] + _ROUNDING * abs(activity):
            member, scale = i, (1.0 if above > below else -1.0) / rows.norms[i]
            farthest = max(above, below) / rows.norms[i]
    for i in range(len(cuts)):
        excess = _cut_value(cuts, i, point) - level
        if excess > _ROUNDING * abs(level):
            square = 1e-24
            for c in range(1, len(point)):
                square += cuts[i, c] * cuts[i, c]
            if excess > farthest * math.sqrt(square):
                member, scale = len(rows.norms) + i, 1.0 / math.sqrt(square)
                farthest = excess * scale
    return member, scale, farthest


@inlined
def _load_normal(rows: Rows, cuts: Floats, active: ActiveSet, member: int, scale: float) -> None:
    is_cut = member >= len(rows.norms)
    for c in range(len(active.normal)):
        active.normal[c] = scale * cuts[member - len(rows.norms), c + 1] if is_cut else 0.0
    if not is_cut:
        for k in range(rows.start[member], rows.start[member + 1]):
            active.normal[rows.column[k] - 1] = scale * rows.value[k]


@inlined
def _resume(rows: Rows, cuts: Floats, level: float, active: ActiveSet, point: Floats) -> None:
    """Project onto the members, less those that would then pull instead of push."""
    while True:
        for j in range(active.size[0]):
            total = _distance(rows, cuts, level, active.members[j], active.scales[j], point)
            for i in range(j):
                total -= active.triangle[j, i] * active.image[i]
            active.image[j] = total / active.triangle[j, j]
        solve_triangle(active, active.multipliers)
        worst, lowest = -1, 0.0
        for j in range(active.size[0]):
            if active.multipliers[j] < lowest:
                worst, lowest = j, active.multipliers[j]
        if worst < 0:
            break
        remove(active, worst)
    combine_frame(active, 0, active.size[0])
    for c in range(len(active.move)):
        point[c + 1] -= active.move[c]


@subroutine
def _admit(active: ActiveSet, member: int, scale: float, distance: float, point: Floats) -> bool:
    """Move onto the constraint with the normal in hand. False if the members rule that out."""
    multiplier = 0.0
    while True:
        square = decompose_normal(active)
        step, blocking = distance / square if square > _DEPENDENT else math.inf, -1
        for j in range(active.size[0]):
            if active.shares[j] > _LEAST_SHARE and active.multipliers[j] < step * active.shares[j]:
                step, blocking = max(active.multipliers[j], 0.0) / active.shares[j], j
        if not step < math.inf:
            return False
        for j in range(active.size[0]):
            active.multipliers[j] -= step * active.shares[j]
        for c in range(len(active.move)):
            point[c + 1] -= step * active.move[c]
        multiplier, distance = multiplier + step, distance - step * square
        if blocking < 0:
            append(active, member, scale, multiplier, square)
            return True
        remove(active, blocking)


@compiled
def project_onto_level(
    rows: Rows, cuts: Floats, level: float, active: ActiveSet, point: Floats
) -> int:
    """Move `(1, x)` to the nearest point of the region at which no cut exceeds the level."""
    _resume(rows, cuts, level, active, point)
    for _ in range(100 + 20 * len(point)):
        member, scale, distance = _most_violated(rows, cuts, level, point)
        if member < 0:
            return FOUND if abs(_cut_value(cuts, 0, point)) < math.inf else LOST
        _load_normal(rows, cuts, active, member, scale)
        if not _admit(active, member, scale, distance, point):
            return EMPTY
    return LOST
