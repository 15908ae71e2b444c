"""Rows with one variable, solved as bounds on that variable and then put back.

Capacity and availability rows are of this kind, and are most of a planning model's rows.
"""

import math
from typing import NamedTuple

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.inverse import fill
from pyomo_sd.engine.kernel.jit import inlined
from pyomo_sd.engine.kernel.sparse.state import unsigned
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    FEASIBILITY,
    Basis,
    Lp,
)


class Singletons(NamedTuple):
    """How a full program maps to the `Lp` that the kernel solves, which has only the kept rows."""

    kept: Ints
    row: Ints
    column: Ints
    value: Floats
    lower: Floats  # of the full program's variables and slacks
    upper: Floats
    rhs: Floats  # of the full program, for the outcome in hand
    source: Ints  # by variable and side: the singleton that gives its bound, counted from 1
    duals: Floats
    status: Ints


@inlined
def _full_place(full: Singletons, j: int) -> int:
    columns = len(full.source)
    return unsigned(j if j < columns else columns + full.kept[j - columns])


@inlined
def tighten(full: Singletons, lp: Lp, rhs: Floats, rhs_sizes: Floats) -> int:
    """Set the kept rows' sides, and all bounds. Returns the variable whose bounds cross, or -1.

    `rhs_sizes` has the size of the terms behind each of the full program's right-hand sides.
    """
    columns = len(full.source)
    for i in range(len(full.kept)):
        rhs[i] = full.rhs[full.kept[i]]
    for j in range(len(lp.cost)):
        lp.lower[j], lp.upper[j] = (
            full.lower[_full_place(full, j)],
            full.upper[_full_place(full, j)],
        )
    for j in range(columns):
        full.source[j, 0] = full.source[j, 1] = 0
    for k in range(len(full.row)):
        row, j = full.row[k], full.column[k]
        one = (full.rhs[row] - full.upper[columns + row]) / full.value[k]
        other = (full.rhs[row] - full.lower[columns + row]) / full.value[k]
        if min(one, other) > lp.lower[j]:
            lp.lower[j], full.source[j, 0] = min(one, other), k + 1
        if max(one, other) < lp.upper[j]:
            lp.upper[j], full.source[j, 1] = max(one, other), k + 1
    crossed, worst = -1, 0.0
    for j in range(columns):
        excess = lp.lower[j] - lp.upper[j]
        if excess > worst:
            size = abs(lp.lower[j]) + abs(lp.upper[j])
            for k in full.source[j]:
                size += rhs_sizes[full.row[k - 1]] / abs(full.value[k - 1]) if k else 0.0
            if excess > FEASIBILITY * size:
                crossed, worst = j, excess
        lp.upper[j] = max(lp.lower[j], lp.upper[j])
    return crossed


@inlined
def load_statuses(full: Singletons, basis: Basis) -> None:
    """From `full.status`. If that is all zeros, the factorisation makes the slacks basic."""
    columns = len(full.source)
    for j in range(len(basis.status)):
        basis.status[j] = full.status[_full_place(full, j)]
    for k in range(len(full.row)):
        side = full.status[columns + full.row[k]]
        if side in (AT_LOWER, AT_UPPER):
            is_upper = (side == AT_LOWER) == (full.value[k] > 0.0)
            basis.status[full.column[k]] = AT_UPPER if is_upper else AT_LOWER


@inlined
def rest_on_bound(full: Singletons, j: int, is_upper: bool, reduced: float) -> float:
    """Pass a reduced cost on to the row that bounds the variable. Returns the dual's constant."""
    columns, place = len(full.source), _full_place(full, j)
    if j >= columns or not full.source[j, int(is_upper)]:
        bound = full.upper[place] if is_upper else full.lower[place]
        return 0.0 if math.isinf(bound) else reduced * bound
    k = full.source[j, int(is_upper)] - 1
    slack, is_slack_upper = columns + full.row[k], is_upper != (full.value[k] > 0.0)
    full.duals[full.row[k]] += reduced / full.value[k]
    full.status[j], full.status[slack] = BASIC, AT_UPPER if is_slack_upper else AT_LOWER
    return -reduced / full.value[k] * (full.upper[slack] if is_slack_upper else full.lower[slack])


@inlined
def restore(full: Singletons, basis: Basis, is_ray: bool) -> float:
    """Fill in the full program's duals and statuses. Returns the dual objective's constant."""
    constant = 0.0
    fill(full.duals, 0.0)
    fill(full.status, BASIC)
    for i in range(len(full.kept)):
        full.duals[full.kept[i]] = basis.duals[i]
    for j in range(len(basis.status)):
        side = full.status[_full_place(full, j)] = basis.status[j]
        if is_ray and basis.reduced[j] != 0.0:
            constant += rest_on_bound(full, j, basis.reduced[j] < 0.0, basis.reduced[j])
        elif not is_ray and side in (AT_LOWER, AT_UPPER):
            constant += rest_on_bound(full, j, side == AT_UPPER, basis.reduced[j])
    return constant
