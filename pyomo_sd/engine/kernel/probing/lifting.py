"""Coefficient strengthening by probing (Savelsbergh, 1994).

If a binary's value leaves a row with slack whatever else happens, the row can charge that value
with the slack. No integer solution is lost, and fractional ones are.
"""

import math
from typing import NamedTuple

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.propagation import (
    CHANGES,
    WORK,
    System,
    Trail,
    propagate,
    propagate_all,
    restrict,
    undo,
)

_WORK_PER_PROBE, _MOST_WORK = 20_000.0, 2 * 10**8
# A slack counts if it is this share of the row's terms.
_WORTH_LIFTING = 1e-3


class Lifts(NamedTuple):
    """What is added to each row that is `liftable`: so many terms, and a change of its side."""

    liftable: Ints
    terms: Ints
    column: Ints
    value: Floats
    side: Floats
    seen: Ints  # by which probe last


@inlined
def _highest(system: System, j: int, value: float) -> float:
    return value * (system.upper[j] if value > 0.0 else system.lower[j])


@inlined
def _slack(system: System, trail: Trail, lifts: Lifts, row: int) -> float:
    """The least that the row, as lifted so far, has within the bounds. Zero if that is little."""
    slack, size = system.row_upper[row] + lifts.side[row], 0.0
    for k in range(system.row_start[row], system.row_start[row + 1]):
        term = _highest(system, system.row_column[k], system.row_value[k])
        slack, size = slack - term, size + abs(term)
    for k in range(lifts.terms[row]):
        slack -= _highest(system, lifts.column[row, k], lifts.value[row, k])
    trail.counts[WORK] += system.row_start[row + 1] - system.row_start[row]
    return slack if math.isfinite(slack) and slack > _WORTH_LIFTING * size + 1e-6 else 0.0


@inlined
def _lift_rows(
    system: System, trail: Trail, lifts: Lifts, binary: int, is_one: bool, probe: int
) -> None:
    for change in range(trail.counts[CHANGES]):
        j = trail.column[change]
        for k in range(system.column_start[j], system.column_start[j + 1]):
            row = system.column_row[k]
            if lifts.liftable[row] and lifts.seen[row] != probe:
                lifts.seen[row], place = probe, lifts.terms[row]
                slack = _slack(system, trail, lifts, row)
                if slack > 0.0 and place < lifts.value.shape[1]:
                    lifts.column[row, place], lifts.terms[row] = binary, place + 1
                    lifts.value[row, place] = (slack if is_one else -slack) / system.spacing[binary]
                    lifts.side[row] -= 0.0 if is_one else slack


@compiled
def lift(system: System, trail: Trail, binaries: Ints, lifts: Lifts) -> None:
    """Probe the binaries in this order. The rows must have no lower limits."""
    is_feasible = propagate_all(system, trail)
    trail.counts[CHANGES] = 0
    for probe in range(2 * len(binaries) if is_feasible else 0):
        binary, is_one = binaries[probe // 2], probe % 2 == 0
        if system.lower[binary] < system.upper[binary] and trail.counts[WORK] < _MOST_WORK:
            value = system.spacing[binary] if is_one else 0.0
            restrict(system, trail, binary, value, value)
            if propagate(system, trail, _WORK_PER_PROBE):
                _lift_rows(system, trail, lifts, binary, is_one, probe + 1)
            undo(system, trail, 0)
