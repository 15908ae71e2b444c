"""The second stage solved by HiGHS: the first basis, and whatever the kernel passes on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import AT_LOWER, AT_UPPER, BASIC, FREE, Batch
from pyomo_sd.engine.solvers.milp import FINEST_INTEGER_GAP, Milp, Unfinished
from pyomo_sd.engine.solvers.polyhedron import (
    Infeasible,
    Unbounded,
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
    x: Floats


class HighsRecourse:
    def __init__(self, form: RecourseForm) -> None:
        self._form = form
        self._recourse = form.recourse
        self._program = linear_program(form.recourse_cost, form.recourse)
        if len(form.recourse.row_lower) > _TALL:
            self._program.suit_tall()

    def reset(self) -> None:
        """Forget the last basis, so that the next answer depends on no earlier one."""
        self._program.forget_basis()

    def fill_in(self, batch: Batch, outcome: int, is_integer: bool, budget: Budget) -> None:
        """Write one outcome's answer into the batch, as the kernel would."""
        budget.check()
        deviation = batch.deviations[outcome]
        rhs = batch.base + np.bincount(batch.rows, deviation * batch.multipliers, len(batch.base))
        sizes = batch.base_sizes + np.abs(rhs)
        answer = self.solve(rhs, deviation, sizes)
        value, x = answer.value, answer.x
        if is_integer and np.isfinite(value):
            value, x = self._integer_optimum(rhs, deviation, sizes, budget)
        if len(batch.levels) and np.isfinite(value):
            batch.levels[outcome] = x[batch.watched]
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
            self._is_optimal(rhs, self._form.mean_outcome, 0.0)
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

    def solve(self, rhs: Floats, outcome: Floats, rhs_sizes: Floats) -> Answer:
        """`rhs_sizes` has the size of the terms that were added up to each right-hand side."""
        program = self._program
        found = program.optimum() if self._is_optimal(rhs, outcome, rhs_sizes) else None
        if found and found.lower < math.inf:
            if not found.is_tight:
                raise NumericalError("A second stage could not be solved reliably.")
            return Answer(found.upper, found.duals, found.lower - float(found.duals @ rhs), found.x)
        assert program.farkas is not None
        violation, ray, _, _ = program.farkas
        return Answer(math.inf, ray, violation - float(ray @ rhs), np.empty(0))

    def _integer_optimum(
        self, rhs: Floats, outcome: Floats, rhs_sizes: Floats, budget: Budget
    ) -> tuple[float, Floats]:
        program = integer_program(self._form, rhs, outcome, rhs_sizes)
        try:
            found = program.solve(budget)
        except Infeasible:
            return np.inf, np.empty(0)
        except Unfinished as stop:
            raise Stopped(stop.status) from None
        if found.value - found.lower > 10 * FINEST_INTEGER_GAP * (
            np.abs(program.cost) @ np.abs(found.x)
        ):
            raise NumericalError("An integer second stage could not be solved reliably.")
        return found.value, found.x

    def _is_optimal(self, rhs: Floats, outcome: Floats, rhs_sizes: Floats | float) -> bool:
        program, recourse, varying = self._program, self._recourse, self._form.varying
        program.set_row_bounds(recourse.row_lower + rhs, recourse.row_upper + rhs, rhs_sizes)
        if len(varying.cost_entry):
            cost = self._form.recourse_cost.copy()
            cost[varying.cost_column] += outcome[varying.cost_entry]
            program.set_cost(cost)
        if len(varying.matrix_entry):
            where = varying.matrix_row, varying.matrix_column
            program.set_coefficients(*where, recourse.matrix[where] + outcome[varying.matrix_entry])
        if (verdict := program.solve()) == "unbounded":
            raise Unbounded(outcome)
        return verdict == "optimal"


def require_uncrossed_bounds(form: RecourseForm) -> None:
    if np.greater(*form.recourse.bounds_with_slacks()).any():
        raise Infeasible


def integer_program(form: RecourseForm, rhs: Floats, outcome: Floats, rhs_sizes: Floats) -> Milp:
    """The second stage of one outcome, with its integer variables."""
    cost, region = form.recourse_at(outcome)
    lower, upper = region.row_lower + rhs, region.row_upper + rhs
    region = replace(region, row_lower=lower, row_upper=upper, side_sizes=rhs_sizes)
    integer = form.spacing > 0
    units = 1 / np.where(integer, form.spacing, 1.0)
    return Milp(cost, region, integer, units, needs_fine_tolerances=True)
