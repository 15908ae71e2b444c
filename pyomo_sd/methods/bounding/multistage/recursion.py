"""Bounds on the variables by forward recursion, and on the duals by backward recursion.

Each stage's are the extremes of a linear program, in which the other stages' values and the random
numbers are only known to lie in intervals (Gose, 2013, section 4.3.4). The two recursions are the
same computation, on the matrix and on its transpose.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.methods.bounding.options import Limits
from pyomo_sd.methods.bounding.ranges import maximum, user_bounds
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.uncertainty.formula import interval


class _System(NamedTuple):
    """`limits[0] <= sum of values * variables <= limits[1]`, with each value in an interval."""

    constraint: Ints
    variable: Ints
    values: Floats
    limits: Floats


class Recursion:
    """The variables' and the duals' ranges, in two rows. A stage's objective is its last row."""

    def __init__(
        self,
        periods: Periods,
        budget: Budget,
        dual_bounds: Limits | None = None,
        variable_bounds: Limits | None = None,
    ) -> None:
        self._periods, self._budget = periods, budget
        self._stages = stages = [periods[t] for t in range(1, periods.count + 1)]
        self._starts = np.cumsum([0, *(len(one.rows) + 1 for one in stages)])
        self._row = np.concatenate(
            [s + one.row for s, one in zip(self._starts, stages, strict=False)]
        )
        self._column = np.concatenate([one.column for one in stages])
        self._row_limits = np.array(
            [
                np.concatenate([np.append(one.row_lower, -np.inf) for one in stages]),
                np.concatenate([np.append(one.row_upper, np.inf) for one in stages]),
            ]
        )
        rows = tuple(name for one in stages for name in (*one.rows, ""))
        factors = np.concatenate([np.append(one.row_factor, 1.0) for one in stages])
        self._user_duals = user_bounds(
            dual_bounds, rows, factors * periods.form.units.cost, len(rows)
        )
        names = tuple(periods.names)
        self._user_levels = user_bounds(variable_bounds, names, periods.units, len(names))

    @cached_property
    def levels(self) -> Floats:
        periods = self._periods
        ranges = _within(np.array([periods.lower, periods.upper]), self._user_levels)
        system = _System(self._row, self._column, self._values, self._row_limits)
        decided = periods.stage_of[self._column]
        is_wanted = self._is_random | (decided < self._row_stage)
        wanted = np.bincount(self._column[is_wanted], minlength=len(periods.names)) > 0
        for stage, period in enumerate(self._stages, start=1):
            self._narrow(system, self._rows_of(stage), period.columns, wanted, ranges)
        return ranges

    def duals(self, stage: int) -> Floats:
        return self._duals[:, self._rows_of(stage)]

    @cached_property
    def _duals(self) -> Floats:
        """The duals' ranges, from the sign that each variable's bounds give its reduced cost."""
        periods, objectives = self._periods, self._starts[1:] - 1
        ranges = np.where(np.isinf(self._row_limits[::-1]), 0.0, [[-np.inf], [np.inf]])
        ranges = _within(ranges, self._user_duals)
        ranges[:, objectives] = -1.0
        limits = np.where(np.isinf([periods.lower, periods.upper]), 0.0, [[-np.inf], [np.inf]])
        system = _System(self._column, self._row, self._values, limits)
        decided = periods.stage_of[self._column]
        is_wanted = self._is_random | ((decided > 1) & (decided < self._row_stage))
        wanted = np.bincount(self._row[is_wanted], minlength=self._starts[-1]) > 0
        for stage in range(periods.count, 1, -1):
            self._narrow(system, periods[stage].columns, self._rows_of(stage), wanted, ranges)
        return ranges

    @cached_property
    def _values(self) -> Floats:
        support, parts = self._periods.program.distribution.support(), []
        for period in self._stages:
            parts.append(np.tile(period.scale, (2, 1)))
            for position, term in period.terms.items():
                parts[-1][:, position] *= interval(term, support)
        return np.sort(np.hstack(parts), axis=0)

    @property
    def _is_random(self) -> Flags:
        return np.asarray(self._values[0] < self._values[1])

    @property
    def _row_stage(self) -> Ints:
        return np.searchsorted(self._starts, self._row, side="right")

    def _rows_of(self, stage: int) -> slice:
        return slice(self._starts[stage - 1], self._starts[stage])

    def _narrow(
        self, system: _System, constraints: slice, own: slice, wanted: Flags, ranges: Floats
    ) -> None:
        """The ranges of a stage's own variables, from its constraints and the others' ranges."""
        taken = (constraints.start <= system.constraint) & (system.constraint < constraints.stop)
        row, variable = system.constraint[taken] - constraints.start, system.variable[taken]
        values, size = system.values[:, taken], own.stop - own.start
        is_exact = (own.start <= variable) & (variable < own.stop) & (values[0] == values[1])
        others = _products(values[:, ~is_exact], ranges[:, variable[~is_exact]])
        count = constraints.stop - constraints.start
        least, most = (np.bincount(row[~is_exact], side, count) for side in others)
        where = row[is_exact], variable[is_exact] - own.start
        matrix = sparse.csr_array((values[0, is_exact], where), (count, size))
        lower, upper = system.limits[:, constraints]
        region = Polyhedron(ranges[0, own], ranges[1, own], matrix, lower - most, upper - least)
        if not wanted[own].any() or (region.lower > region.upper).any():
            return
        program = linear_program(np.zeros(size), region)
        for index in np.flatnonzero(wanted[own]).tolist():
            self._budget.check()
            unit, at = np.eye(1, size, index)[0], own.start + index
            found = np.array([-maximum(program, -unit), maximum(program, unit)])
            ranges[:, at] = np.sort(_within(ranges[:, at], found))


def _within(ranges: Floats, others: Floats) -> Floats:
    return np.array([np.maximum(ranges[0], others[0]), np.minimum(ranges[1], others[1])])


def _products(left: Floats, right: Floats) -> Floats:
    """The products of intervals, where zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        corners = np.nan_to_num(left[:, None] * right, nan=0.0, posinf=np.inf, neginf=-np.inf)
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
