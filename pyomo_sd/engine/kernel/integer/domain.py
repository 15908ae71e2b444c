"""Tightening a node's bounds by its rows and by reduced costs, with the basis kept in step."""

import math

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.basis import add_column, place_at_bound
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.propagation import CHANGES, System, Trail, propagate, tighten
from pyomo_sd.engine.kernel.state import DUAL_TOLERANCE, INFEASIBILITY_TOLERANCE, Basis, Lp


@inlined
def system_of(lp: Lp, rhs: Floats, step: Floats) -> System:
    """An outcome's rows, on the linear program's own bounds. They hold as loosely as in that."""
    return System(
        lp.row_start,
        lp.row_column,
        lp.row_value,
        lp.column_start,
        lp.column_row,
        rhs,
        rhs,
        lp.lower,
        lp.upper,
        step,
        INFEASIBILITY_TOLERANCE,
        False,
    )


@subroutine
def propagate_node(lp: Lp, basis: Basis, system: System, trail: Trail, placed: int) -> bool:
    """False if the node is infeasible. The basis knows of the first `placed` changes already."""
    if not propagate(system, trail, math.inf):
        return False
    for change in range(placed, trail.counts[CHANGES]):
        j = trail.column[change]
        rested = basis.resting[j]
        place_at_bound(lp, basis, j)
        if basis.resting[j] != rested:
            add_column(lp, j, basis.resting[j] - rested, basis.resting_activity)
    return True


@inlined
def fix_by_reduced_costs(
    basis: Basis, system: System, trail: Trail, columns: Ints, room: float
) -> None:
    """Leave out the values that would raise the node's bound by more than `room`."""
    for j in columns:
        sign, width = basis.direction[j], system.upper[j] - system.lower[j]
        rate = basis.reduced[j] * sign
        if rate > DUAL_TOLERANCE and system.spacing[j] and rate * width > room:
            tighten(system, trail, j, sign, sign * basis.resting[j] + room / rate, -1)
