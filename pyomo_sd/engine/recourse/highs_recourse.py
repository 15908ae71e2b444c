"""The second stage solved by HiGHS: the first basis, and whatever the kernel passes on."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    FREE,
    INFEASIBILITY_TOLERANCE,
    Batch,
)
from pyomo_sd.engine.solvers.highs import LinearProgram
from pyomo_sd.engine.solvers.milp import Milp, Unfinished
from pyomo_sd.engine.solvers.polyhedron import (
    Infeasible,
    Unbounded,
    elastic_program,
    linear_program,
)
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.budget import Budget, Stopped

_TALL = 5000  # rows


class Answer(NamedTuple):
    """As from the kernel: an infinite value comes with a Farkas ray in place of duals."""

    value: float
    duals: Floats
    constant: float


class HighsRecourse:
    def __init__(self, form: RecourseForm) -> None:
        self._form = form
        self._recourse = form.recourse
        self._program = linear_program(form.recourse_cost, form.recourse)
        if len(form.recourse.row_lower) > _TALL:
            self._program.suit_tall()
        self._outcome, self._rhs = (
            np.zeros(len(form.entry_row)),
            np.zeros(len(form.recourse.row_lower)),
        )

    @property
    def solution(self) -> Floats:
        return self._program.solution

    def reset(self) -> None:
        """Forget the last basis, so that the next answer depends on no earlier one."""
        self._program.forget_basis()
        vars(self).pop("_elastic", None)

    def fill_in(self, batch: Batch, outcome: int, is_integer: bool, budget: Budget) -> None:
        """Write one outcome's answer into the batch, as the kernel would."""
        budget.check()
        deviation = batch.deviations[outcome]
        rhs = batch.base + np.bincount(batch.rows, deviation * batch.multipliers, len(batch.base))
        answer = self.solve(rhs, deviation)
        value, x = answer.value, None
        if is_integer and np.isfinite(value):
            value, x = self._integer_optimum(rhs, deviation, budget)
        if len(batch.levels) and np.isfinite(value):
            batch.levels[outcome] = (self.solution if x is None else x)[batch.watched]
        batch.values[outcome] = value
        if len(batch.duals):
            batch.duals[outcome], batch.constants[outcome] = answer.duals, answer.constant
        if len(batch.bases):
            batch.bases[outcome] = 0

    def dual_feasible_basis(self) -> Ints:
        """The optimal basis for a right-hand side that is feasible by construction."""
        recourse = self._recourse
        inside = np.clip(1.0, recourse.lower, recourse.upper)
        rhs = recourse.matrix @ inside - np.clip(0.0, recourse.row_lower, recourse.row_upper)
        try:
            self.solve(rhs, self._outcome)
        except Unbounded:
            if not len(self._form.varying.matrix_entry):
                raise Unbounded from None
            # No basis. A mean of matrices may be unbounded where no outcome is.
            return np.zeros(len(inside) + len(rhs), np.int8)
        basic, at_upper = self._program.basis()
        columns = len(recourse.lower)
        # A slack is minus its row's activity, so its two bounds swap.
        at_upper[columns:] = ~at_upper[columns:]
        lower, upper = recourse.bounds_with_slacks()
        at_upper = np.isfinite(upper) & (at_upper | np.isinf(lower))
        choices = [basic, at_upper, np.isfinite(lower)]
        return np.select(choices, [BASIC, AT_UPPER, AT_LOWER], FREE).astype(np.int8)

    def solve(self, rhs: Floats, outcome: Floats) -> Answer:
        self._outcome = outcome
        if self._is_optimal(self._program, rhs):
            return _answer(self._program, rhs)
        if not self._is_optimal(self._elastic, rhs):
            raise NumericalError("HiGHS could not measure a second stage's infeasibility.")
        violation = _answer(self._elastic, rhs)
        if violation.value > INFEASIBILITY_TOLERANCE:
            return violation._replace(value=math.inf)
        surplus, shortfall = self._elastic.solution[len(self._recourse.lower) :].reshape(2, -1)
        nearby = rhs - surplus + shortfall
        if not self._is_optimal(self._program, nearby):
            raise NumericalError("A second stage is too nearly infeasible to solve. Add slack.")
        return _answer(self._program, nearby)

    def _integer_optimum(
        self, rhs: Floats, outcome: Floats, budget: Budget
    ) -> tuple[float, Floats | None]:
        try:
            found = integer_program(self._form, rhs, outcome).solve(budget)
        except Infeasible:
            return np.inf, None
        except Unfinished as stop:
            raise Stopped(stop.status) from None
        return found.value, found.x

    def _is_optimal(self, program: LinearProgram, rhs: Floats) -> bool:
        changed = None
        if program is self._program:
            changed, self._rhs = np.flatnonzero(rhs != self._rhs), rhs
        limits = self._recourse.row_lower + rhs, self._recourse.row_upper + rhs
        program.set_row_bounds(*limits, changed)
        self._apply_outcome(program)
        verdict = program.solve()
        if verdict == "unbounded":
            raise Unbounded(self._outcome)
        return verdict == "optimal"

    def _apply_outcome(self, program: LinearProgram) -> None:
        varying = self._form.varying
        if len(varying.cost_entry) and program is self._program:
            cost = self._form.recourse_cost.copy()
            cost[varying.cost_column] += self._outcome[varying.cost_entry]
            program.set_cost(cost)
        if len(varying.matrix_entry):
            where = varying.matrix_row, varying.matrix_column
            values = self._recourse.matrix[where] + self._outcome[varying.matrix_entry]
            program.set_coefficients(*where, values)

    @cached_property
    def _elastic(self) -> LinearProgram:
        return elastic_program(self._recourse)


def require_uncrossed_bounds(form: RecourseForm) -> None:
    if np.greater(*form.recourse.bounds_with_slacks()).any():
        raise Infeasible


def integer_program(form: RecourseForm, rhs: Floats, outcome: Floats) -> Milp:
    """The second stage of one outcome, with its integer variables."""
    cost, region = form.recourse_at(outcome)
    region = replace(region, row_lower=region.row_lower + rhs, row_upper=region.row_upper + rhs)
    integer = form.spacing > 0
    units = 1 / np.where(integer, form.spacing, 1.0)
    return Milp(cost, region, integer, units, needs_fine_tolerances=True)


def _answer(program: LinearProgram, rhs: Floats) -> Answer:
    value, duals = program.objective, program.row_duals
    return Answer(value, duals, value - float(duals @ rhs))
