"""Bound propagation: what each row implies for one variable, given the others' bounds."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import compiled, inlined, subroutine

_LONGEST_ROW = 1000
_TOLERANCE, _WORTH_NOTING = 1e-7, 1e-4
# Positions in `Domain.counts`.
CHANGES, WORK = 0, 1


class System(NamedTuple):
    """`matrix x <= side`, by rows and by columns. A variable with a `spacing` is integer."""

    row_start: Ints
    row_column: Ints
    row_value: Floats
    column_start: Ints
    column_row: Ints
    side: Floats
    spacing: Floats


class Domain(NamedTuple):
    """The variables' bounds, with a trail of the changes by which they can be undone."""

    lower: Floats
    upper: Floats
    changed: Ints
    earlier: Floats
    counts: Ints


def make_system(matrix: sparse.csr_array, side: Floats, spacing: Floats) -> System:
    by_columns = matrix.tocsc()
    rows = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
    columns = by_columns.indptr.astype(np.uint32), by_columns.indices.astype(np.uint32)
    return System(*rows, *columns, side, spacing)


def make_domain(lower: Floats, upper: Floats) -> Domain:
    room = 4 * len(lower) + 100
    trail = np.zeros(room, np.uint32), np.zeros((room, 2))
    return Domain(lower.copy(), upper.copy(), *trail, np.zeros(2, np.int64))


@inlined
def restrict(domain: Domain, j: int, lower: float, upper: float) -> None:
    """A full trail leaves the bounds as they are, which is weaker and no less true."""
    count = domain.counts[CHANGES]
    if count < len(domain.changed):
        domain.changed[count], domain.counts[CHANGES] = j, count + 1
        domain.earlier[count, 0], domain.earlier[count, 1] = domain.lower[j], domain.upper[j]
        domain.lower[j], domain.upper[j] = lower, upper


@inlined
def undo(domain: Domain) -> None:
    for k in range(domain.counts[CHANGES] - 1, -1, -1):
        j = domain.changed[k]
        domain.lower[j], domain.upper[j] = domain.earlier[k, 0], domain.earlier[k, 1]
    domain.counts[CHANGES] = 0


@inlined
def _tighten(system: System, domain: Domain, j: int, value: float, most: float) -> None:
    """Given that `value` times the variable is at most `most`."""
    limit, spacing, lower, upper = most / value, system.spacing[j], domain.lower[j], domain.upper[j]
    if spacing > 0.0:
        steps = limit / spacing
        limit = spacing * (np.floor(steps + 1e-6) if value > 0.0 else np.ceil(steps - 1e-6))
    least = _WORTH_NOTING * min(upper - lower, 1.0 + abs(limit))
    if value > 0.0 and limit < upper - least and lower < upper:
        restrict(domain, j, lower, max(limit, lower))
    elif value < 0.0 and limit > lower + least and lower < upper:
        restrict(domain, j, min(limit, upper), upper)


@inlined
def _propagate_row(system: System, domain: Domain, row: int) -> bool:
    first, last = system.row_start[row], system.row_start[row + 1]
    least, size, endless = 0.0, 1.0, 0
    for k in range(first, last):
        j, value = system.row_column[k], system.row_value[k]
        term = value * (domain.lower[j] if value > 0.0 else domain.upper[j])
        endless += math.isinf(term)
        least, size = (least, size) if math.isinf(term) else (least + term, size + abs(term))
    slack = system.side[row] - least + 1e-15 * size
    if not endless and slack < -_TOLERANCE * size:
        return False
    for k in range(first, last if endless < 2 else first):
        j, value = system.row_column[k], system.row_value[k]
        term = value * (domain.lower[j] if value > 0.0 else domain.upper[j])
        if math.isinf(term) or not endless:
            _tighten(system, domain, j, value, slack if endless else slack + term)
    domain.counts[WORK] += last - first
    return True


@subroutine
def propagate(system: System, domain: Domain, most_work: int) -> bool:
    """Follow up the changes on the trail. False if they leave some row infeasible."""
    done, end = 0, domain.counts[WORK] + most_work
    while done < domain.counts[CHANGES] and domain.counts[WORK] < end:
        j = domain.changed[done]
        for k in range(system.column_start[j], system.column_start[j + 1]):
            row = system.column_row[k]
            is_short = system.row_start[row + 1] - system.row_start[row] <= _LONGEST_ROW
            if is_short and not _propagate_row(system, domain, row):
                return False
        done += 1
    return True


@compiled
def narrow(system: System, domain: Domain, j: int, lower: float, upper: float) -> bool:
    """Keep these bounds and all that they imply; or, if they are infeasible, nothing."""
    lower, upper = max(lower, domain.lower[j]), min(upper, domain.upper[j])
    restrict(domain, j, lower, upper)
    if lower > upper or not propagate(system, domain, 20 * len(system.row_value)):
        undo(domain)
        return False
    domain.counts[CHANGES] = 0
    return True
