"""A program while it is being reduced. The one that it came from is never changed."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.presolve.ranges import Ranges
from pyomo_sd.problem.linear_model import Column, Row, rows_with_fixed_limits
from pyomo_sd.problem.multistage import Program, flat, program_of
from pyomo_sd.problem.staging import stage_of_row
from pyomo_sd.uncertainty.formula import is_random
from pyomo_sd.uncertainty.process import Process


@dataclass(frozen=True)
class Scope:
    """What the caller needs of the presolved program."""

    keep: frozenset[str] = frozenset()  # variables that must stay, in all their rows
    # Only reductions whose duals can be inverted.
    needs_duals: bool = False
    # Each stage must stay right by itself: for outcomes outside the support, and for any values of
    # the earlier variables within their bounds. No variable is removed.
    for_policy: bool = False


class Draft:
    """One pass of the reductions. `ranges` is of the program as it was before the pass.

    So a reduction leaves alone the rows in `edited`, which the next pass takes up.
    """

    def __init__(self, program: Program, scope: Scope, support: Floats, is_last: bool) -> None:
        self.model, self.scope, self.support = program.linear_model, scope, support
        self.is_last, self._distribution = is_last, program.distribution
        self.ranges = Ranges(flat(program), support, by_stage=scope.for_policy)
        self.constant, self.products = self.model.constant, dict(self.model.products)
        self.edited: set[str] = set()

    @cached_property
    def is_removable(self) -> Flags:
        names, keep = self.ranges.column_names, self.scope.keep
        if keep and not self.scope.for_policy:
            return np.array([name not in keep for name in names], bool)
        return np.full(len(names), not self.scope.for_policy)

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Without their random bounds, which are rows. Replace a column to change it."""
        columns = dict(self.model.columns)
        for name, one in self.model.columns.items():
            if is_random(one.lower) or is_random(one.upper):
                columns[name] = replace(one, **_fixed_limits(one))
        return columns

    @cached_property
    def rows(self) -> dict[str, Row]:
        """As the arrays have them, with no random limit and no zero. Change one through `edit`."""
        rows = dict(rows_with_fixed_limits(self.model))
        for name, row in rows.items():
            if is_random(row.lower) or is_random(row.upper):
                rows[name] = replace(row, **_fixed_limits(row))
        for name, length in zip(
            self.ranges.row_names, self.ranges.row_lengths.tolist(), strict=True
        ):
            if len((row := rows[name]).coefficients) > length:
                nonzeros = {column: term for column, term in row.coefficients.items() if term != 0}
                rows[name] = self._staged(replace(row, coefficients=nonzeros))
        return rows

    def edit(self, name: str) -> Row:
        """The draft's own copy of a row."""
        if name not in self.edited:
            self.edited.add(name)
            self.rows[name] = self.rows[name].copy()
        return self.rows[name]

    def remove_row(self, name: str) -> None:
        self.edited.add(name)
        del self.rows[name]

    def may_remove(self, name: str) -> bool:
        """Whether its stage has another variable, since no stage may be left empty."""
        return self._widths[self.columns[name].stage] > 1

    def remove_column(self, name: str) -> None:
        self._widths[self.columns.pop(name).stage] -= 1

    @property
    def has_lost_columns(self) -> bool:
        return "columns" in vars(self) and len(self.columns) < len(self.model.columns)

    def stage_of(self, row: Row) -> int:
        if self.model.stages == 2:
            return self.model.stage_of(row)
        return stage_of_row(row, self.model, self._process)

    def program(self) -> Program:
        for name in self.edited & self.rows.keys():
            self._staged(self.rows[name])
        parts = replace(self.model, columns=self.columns, rows=self.rows, products=self.products)
        return program_of(replace(parts, constant=self.constant), self._distribution)

    def _staged(self, row: Row) -> Row:
        """In a tree, a row that has lost its latest variables belongs to an earlier stage."""
        if self.model.stages > 2:
            row.stage = self.stage_of(row)
        return row

    @cached_property
    def _process(self) -> Process:
        return Process(self._distribution, self.model.stages)

    @cached_property
    def _widths(self) -> Counter[int]:
        return Counter(self.ranges.stage.tolist())


def _fixed_limits(owner: Row | Column) -> dict[str, Any]:
    return {
        "lower": -math.inf if is_random(owner.lower) else owner.lower,
        "upper": math.inf if is_random(owner.upper) else owner.upper,
    }
