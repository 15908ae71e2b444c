"""A program's rows and columns in one set of arrays, with each number's range over the outcomes."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.propagation import tighten_bounds, trail_for
from pyomo_sd.presolve.intervals import Inequalities
from pyomo_sd.problem.two_stage import Place, TwoStageProgram
from pyomo_sd.uncertainty.formula import Operation, Parameter, Term, intervals

_WHOLE = 1e-9  # an integer variable's bound that is this near to a whole number stands for it


class Contradiction(Exception):
    """The program seems to be infeasible. That verdict is left to the method."""


class Ranges:
    """The first stage's rows and columns come first. A range is two rows: least and greatest.

    With `by_stage`, nothing is deduced from one stage's rows about another stage's variables, nor
    from what the earlier stages' rows say of them.
    """

    def __init__(self, program: TwoStageProgram, support: Floats, by_stage: bool) -> None:
        first, second, columns = program.first, program.second, program.linear_model.columns
        self.column_names, self.row_names = first.columns + second.columns, first.rows + second.rows
        self.first_columns, self.first_rows = len(first.columns), len(first.rows)
        self.stage = np.array([columns[name].stage for name in self.column_names], int)
        self.integer = np.append(first.integer, second.integer)
        self.declared = np.hstack([[one.lower, one.upper] for one in (first, second)])
        self._read_rows(program, _entry_ranges(program, support))
        self.inequalities = own = Inequalities.of_rows(
            self.row, self.column, self.values, self.rhs, self.offsets
        )
        self.is_given = np.zeros(len(own.row), bool)  # for each nonzero of the inequalities
        if by_stage:
            self.is_given = self.stage[own.column] < np.tile(self.latest_stage, 2)[own.row]
        self.whole = np.where(  # the declared bounds, rounded for integer variables
            self.integer,
            [np.ceil(self.declared[0] - _WHOLE), np.floor(self.declared[1] + _WHOLE)],
            self.declared,
        )
        self.implied = self._propagated()

    @cached_property
    def row_lengths(self) -> Ints:
        return np.bincount(self.row, minlength=len(self.row_names))

    @cached_property
    def latest_stage(self) -> Ints:
        """Among each row's variables."""
        latest = np.ones(len(self.row_names), int)
        np.maximum.at(latest, self.row, self.stage[self.column])
        return latest

    def rows_of(self, column: int) -> list[int]:
        starts, rows = self._by_columns
        return rows[starts[column] : starts[column + 1]]

    @cached_property
    def _by_columns(self) -> tuple[list[int], list[int]]:
        shape = len(self.row_names), len(self.column_names)
        pattern = sparse.csc_array((np.ones(len(self.row)), (self.row, self.column)), shape)
        return pattern.indptr.tolist(), pattern.indices.tolist()

    def _read_rows(self, program: TwoStageProgram, spans: Floats) -> None:
        first, second, entries = program.first, program.second, program.entry_arrays
        blocks = [[first.matrix, None], [program.technology, second.matrix]]
        fixed = sparse.block_array(blocks, format="coo")
        in_matrix, in_rhs = entries.at(Place.TECHNOLOGY, Place.RECOURSE), entries.at(Place.RHS)
        rows = entries.row + self.first_rows
        columns = entries.column + self.first_columns * entries.at(Place.RECOURSE)
        self.row, self.column = (
            np.append(fixed.row, rows[in_matrix]),
            np.append(fixed.col, columns[in_matrix]),
        )
        self.values = np.hstack([[fixed.data, fixed.data], spans[:, in_matrix]])
        self.is_random = np.arange(len(self.row)) >= fixed.nnz  # for each nonzero
        self.is_random_row = np.zeros(len(self.row_names), bool)
        self.is_random_row[rows[in_matrix | in_rhs]] = True
        self.rhs = np.tile(np.append(first.rhs, second.rhs), (2, 1))
        self.rhs[:, rows[in_rhs]] = spans[:, in_rhs]
        # What is added to the right-hand side on either side.
        self.offsets = np.hstack([[one.row_lower, one.row_upper] for one in (first, second)])
        self.is_equation = self.offsets[0] == self.offsets[1]

    def _propagated(self) -> Floats:
        if (self.whole[0] > self.whole[1]).any() or (self.offsets[0] > self.offsets[1]).any():
            raise Contradiction
        system = self.inequalities.weakest_system(self.whole, self.integer, self.is_given)
        if not tighten_bounds(system, trail_for(system)):
            raise Contradiction
        return np.array([system.lower, system.upper]) + 0.0


def _entry_ranges(program: TwoStageProgram, support: Floats) -> Floats:
    """Two rows: the least and the greatest value of each random number in a row."""
    entries = program.entry_arrays
    spans, is_plain = np.zeros((2, len(program.entries))), entries.parameter >= 0
    spans[:, is_plain] = support[:, entries.parameter[is_plain]]
    lines, others = [], []
    for k in np.flatnonzero(~is_plain & (entries.row >= 0)).tolist():
        if line := _as_line(program.entries[k].value):
            lines.append((k, *line))
        else:
            others.append(k)
    where, index, slope, offset = np.reshape(lines, (-1, 4)).T
    spans[:, where.astype(int)] = np.sort(slope * support[:, index.astype(int)] + offset, axis=0)
    found = intervals([program.entries[k].value for k in others], support)
    spans[:, others] = np.reshape(list(found), (-1, 2)).T
    return np.where(np.isfinite(spans), spans, [[-np.inf], [np.inf]])


def _as_line(term: Term) -> tuple[int, float, float] | None:
    """The parameter, slope and offset of the commonest terms, whose ranges are found together."""
    match term:
        case Operation(name, (Parameter(index), float(number)) | (float(number), Parameter(index))):
            if name == "sum":
                return index, 1.0, number
            if name == "product" and number:
                return index, number, 0.0
    return None
