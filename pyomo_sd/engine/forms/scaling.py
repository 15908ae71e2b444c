"""Units in which a program's numbers are near one, whatever units its author chose.

All factors are powers of two, so scaling adds no rounding error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.triplets import summed
from pyomo_sd.problem.two_stage import Place, TwoStageProgram

_SWEEPS = 12


@dataclass(frozen=True)
class Units:
    """A user's variable is `unit` times the engine's; a row is multiplied by its `factor`."""

    cost: float  # negative when the user maximises
    decision: Floats
    recourse: Floats
    first_row_factor: Floats
    second_row_factor: Floats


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
    row_factor, unit = _equilibrate(matrix.tocoo())
    bounds = np.abs(np.concatenate([first.lower, second.lower, first.upper, second.upper]))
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


def _magnitudes(matrix: sparse.csr_array, top: int, left: int) -> tuple[Floats, Ints, Ints]:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.abs(matrix.data), top + rows, left + matrix.indices


def _equilibrate(matrix: sparse.coo_array) -> tuple[Floats, Floats]:
    """Row and column factors that bring the geometric mean of each row and column to one."""
    logs = np.log2(matrix.data)
    rows, columns = matrix.shape
    row_logs, column_logs = np.zeros(rows), np.zeros(columns)
    in_row = np.maximum(np.bincount(matrix.row, minlength=rows), 1)
    in_column = np.maximum(np.bincount(matrix.col, minlength=columns), 1)
    for _ in range(_SWEEPS):
        row_logs = -np.bincount(matrix.row, logs + column_logs[matrix.col], rows) / in_row
        column_logs = -np.bincount(matrix.col, logs + row_logs[matrix.row], columns) / in_column
    return np.exp2(np.round(row_logs)), np.exp2(np.round(column_logs))


def _typical(*candidates: Floats) -> float:
    """The geometric mean of the first array that has finite nonzero values."""
    for values in candidates:
        usable = values[(values > 0) & np.isfinite(values)]
        if len(usable):
            return float(2.0 ** np.round(np.log2(usable).mean()))
    return 1.0
