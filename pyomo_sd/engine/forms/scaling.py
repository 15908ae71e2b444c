"""Units in which a program's numbers are near one, whatever units its author chose.

All factors are powers of two, so scaling adds no rounding error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.forms.triplets import summed
from pyomo_sd.problem.two_stage import Place, TwoStageProgram

_SWEEPS = 12
# A big-M is so many times another coefficient of its row, and its term so many times that one's.
_BIG_M = 1e3
# A bound so many times the right-hand sides only stands for none.
_LOOSE = 1e4


@dataclass(frozen=True)
class Units:
    """A user's variable is `unit` times the engine's; a row is multiplied by its `factor`."""

    cost: float  # negative when the user maximises
    decision: Floats
    recourse: Floats
    first_row_factor: Floats
    second_row_factor: Floats

    @property
    def negligible_cost(self) -> float:
        return negligible_cost(self.cost)


def negligible_cost(unit: float) -> float:
    """In the engine's units, a cost that counts for nothing in those and in the user's too."""
    return min(1e-7, 1e-6 / abs(unit))


# A way to choose units, from a program and the typical absolute value of each random entry.
Scaling = Callable[[TwoStageProgram, Floats], Units]


def choose_units(program: TwoStageProgram, sizes: Floats) -> Units:
    """`sizes` has the typical absolute value of each random entry."""
    first, second = program.first, program.second
    rhs = np.abs(np.concatenate([first.rhs, second.rhs]))
    cost = np.abs(np.concatenate([first.cost, second.cost]))
    entries, random_rhs = program.entry_arrays, np.zeros_like(rhs)
    row = len(first.rows) + entries.row
    column = entries.column + len(first.columns) * entries.at(Place.COST, Place.RECOURSE)
    in_rhs, in_cost = entries.at(Place.RHS), entries.at(Place.FIRST_COST, Place.COST)
    random_rhs[row[in_rhs]], cost[column[in_cost]] = sizes[in_rhs], sizes[in_cost]
    inside = entries.at(Place.TECHNOLOGY, Place.RECOURSE)
    matrix = summed(
        (len(rhs), len(cost)),
        _magnitudes(first.matrix, 0, 0),
        _magnitudes(program.technology, len(first.rows), 0),
        _magnitudes(second.matrix, len(first.rows), len(first.columns)),
        (sizes[inside], row[inside], column[inside]),
    )
    bounds = np.abs(np.concatenate([first.lower, second.lower, first.upper, second.upper]))
    is_big_m = _is_big_m(
        program, matrix, bounds.reshape(2, -1).max(axis=0), _typical(random_rhs, rhs)
    )
    row_factor, unit = _equilibrate(matrix.tocoo(), ~is_big_m)
    ranges = np.abs(np.concatenate([first.row_lower, second.row_lower]))
    # Fixed limits are often just "very large", so the random ones are the better guide.
    quantity = _typical(
        random_rhs * row_factor, rhs * row_factor, ranges * row_factor, bounds / np.tile(unit, 2)
    )
    row_factor, unit = row_factor / quantity, unit * quantity
    squares = np.abs(program.hessian.diagonal()) * unit[: len(first.columns)] ** 2
    return Units(
        _typical(np.append(cost * unit, squares)) * (-1 if program.maximize else 1),
        *np.split(unit, [len(first.columns)]),
        *np.split(row_factor, [len(first.rows)]),
    )


def users_units(program: TwoStageProgram, sizes: Floats) -> Units:
    """No scaling at all."""
    both = program.first, program.second
    counts = [len(stage.columns) for stage in both] + [len(stage.rows) for stage in both]
    return Units(-1.0 if program.maximize else 1.0, *map(np.ones, counts))


def _magnitudes(matrix: sparse.csr_array, top: int, left: int) -> tuple[Floats, Ints, Ints]:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.abs(matrix.data), top + rows, left + matrix.indices


def _is_big_m(
    program: TwoStageProgram, matrix: sparse.csr_array, reach: Floats, quantity: float
) -> Flags:
    """For each stored magnitude, whether it only switches an inequality off.

    Such a coefficient says nothing of its variable's size, and a chain of them would compound.
    """
    both = program.first, program.second
    is_inequality = np.concatenate([stage.row_lower < stage.row_upper for stage in both])
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    terms = matrix.data * np.where(reach > _LOOSE * quantity, quantity, reach)[matrix.indices]
    is_big = is_inequality[row]
    for sizes in (matrix.data, terms):
        least = np.full(matrix.shape[0], np.inf)
        np.minimum.at(least, row, np.where(sizes > 0, sizes, np.inf))
        is_big &= sizes >= _BIG_M * least[row]
    return np.asarray(is_big)


def _equilibrate(whole: sparse.coo_array, counts: Flags) -> tuple[Floats, Floats]:
    """Factors that bring each row's and column's geometric mean to one, over what counts."""
    row, column, logs = whole.row[counts], whole.col[counts], np.log2(whole.data[counts])
    rows, columns = whole.shape
    row_logs, column_logs = np.zeros(rows), np.zeros(columns)
    in_row = np.maximum(np.bincount(row, minlength=rows), 1)
    in_column = np.maximum(np.bincount(column, minlength=columns), 1)
    for _ in range(_SWEEPS):
        row_logs = -np.bincount(row, logs + column_logs[column], rows) / in_row
        column_logs = -np.bincount(column, logs + row_logs[row], columns) / in_column
    return np.exp2(np.round(row_logs)), np.exp2(np.round(column_logs))


def _typical(*candidates: Floats) -> float:
    """The geometric mean of the first array that has finite nonzero values."""
    for values in candidates:
        usable = values[(values > 0) & np.isfinite(values)]
        if len(usable):
            return float(2.0 ** np.round(np.log2(usable).mean()))
    return 1.0
