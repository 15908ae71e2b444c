"""How fast the cost can change along each coordinate: the constants of Gose's Proposition 1."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.bounding.ranges import Ranges, times
from pyomo_sd.methods.bounding.support.coordinates import Coordinates


class Rates(NamedTuple):
    """For one side's bound: the most that a unit step up, or down, can worsen it.

    Coordinates that are not `involved` can be held at their mean. Those that are not `shaped` are
    neither convex nor concave, and only the sum of their two rates has a meaning.
    """

    involved: Flags
    shaped: Flags
    up: Floats
    down: Floats


class Slopes:
    def __init__(self, form: StandardForm, coordinates: Coordinates, ranges: Ranges) -> None:
        self._form, self._coordinates = form, coordinates
        self.ranges = ranges
        self._steps = coordinates.directions() * form.entry_scale
        self._shaped = coordinates.convex | coordinates.concave
        self.sizes = np.maximum(np.abs(self._steps).sum(axis=1), ~coordinates.straight)
        in_matrix = self._steps[:, form.varying.matrix_entry].any(axis=0)
        self._dual_ranges = self._bounded_duals(
            np.unique(form.varying.matrix_row[in_matrix]).tolist()
        )
        self._y_ranges = self._primal_ranges()
        self.lower = self._rates(~coordinates.convex, self._lower_rates)
        self._upper: Rates | None = None

    def upper(self, point: Floats) -> Rates:
        if self._upper is None or self._form.has_random_technology:
            involved = ~self._coordinates.concave
            self._upper = self._rates(involved, lambda index: self._upper_rates(index, point))
        return self._upper

    def of_integrated(self) -> tuple[Floats, Floats]:
        """For each integrated coordinate, the direction with the milder rate, and that rate."""
        rates, origin = np.zeros((2, len(self._steps))), np.eye(1, len(self._form.first_cost))[0]
        for index in np.flatnonzero(self._coordinates.integrated).tolist():
            rates[:, index] = np.abs(self._upper_rates(index, origin))
        return np.where(rates[0] <= rates[1], 1.0, -1.0), rates.min(axis=0)

    def rhs_step(self, index: int, point: Floats) -> Floats:
        """What a unit step in the coordinate adds to the right-hand side."""
        shifts = self._steps[index] * point[self._form.entry_column]
        shifts[self._form.varying.entries] = 0.0
        return np.bincount(self._form.entry_row, shifts, len(self._dual_ranges[0])).astype(float)

    def rows_moved_by(self, index: int) -> list[str]:
        program = self._form.program
        moved = itertools.compress(program.entries, self._steps[index])
        return list(
            dict.fromkeys(program.second.rows[entry.row] for entry in moved if entry.row >= 0)
        )

    def unbounded_variables(self, index: int) -> list[str]:
        program = self._form.program
        priced = self._by_column(index, np.ones(len(self._dual_ranges[0]))) != 0
        return list(
            itertools.compress(
                program.second.columns, priced & np.isinf(self._y_ranges).any(axis=0)
            )
        )

    def _rates(self, involved: Flags, rates_of: Callable[[int], tuple[float, float]]) -> Rates:
        rates = np.full((len(involved), 2), np.inf)
        for index in np.flatnonzero(involved & self._coordinates.straight).tolist():
            rates[index] = rates_of(index)
        return Rates(involved, self._shaped, *rates.T)

    def _upper_rates(self, index: int, point: Floats) -> tuple[float, float]:
        varying, rhs = self._form.varying, self.rhs_step(index, point)
        up, down = self.ranges.most_dual(rhs), self.ranges.most_dual(-rhs)
        levels = np.abs(self._y_ranges).max(axis=0)[varying.matrix_column]
        moves = times(np.abs(self._steps[index, varying.matrix_entry]), levels)
        return up + float(
            times(moves, np.ptp(self._dual_ranges, axis=0)[varying.matrix_row]).sum()
        ), down

    def _lower_rates(self, index: int) -> tuple[float, float]:
        if self._shaped[index]:
            cost = np.zeros(len(self._form.recourse_cost))
            cost[self._form.varying.cost_column] = self._steps[index, self._form.varying.cost_entry]
            return self.ranges.most_primal(-cost), self.ranges.most_primal(cost)
        prices = self._by_column(index, np.abs(self._dual_ranges).max(axis=0))
        return float(times(prices, self._y_ranges[1] - self._y_ranges[0]).sum()), 0.0

    def _by_column(self, index: int, duals: Floats) -> Floats:
        """The most that a unit step changes each reduced cost by, for duals of these sizes."""
        varying, sizes = self._form.varying, np.abs(self._steps[index])
        columns = np.append(varying.cost_column, varying.matrix_column)
        moves = np.append(
            sizes[varying.cost_entry], sizes[varying.matrix_entry] * duals[varying.matrix_row]
        )
        return np.bincount(columns, moves, len(self._form.recourse_cost)).astype(float)

    def _bounded_duals(self, rows: list[int]) -> Floats:
        """The dual ranges of rows with random coefficients. They must be finite for any bound."""
        ranges = np.zeros((2, len(self._form.recourse.row_lower)))
        for row in rows:
            unit = np.eye(1, ranges.shape[1], row)[0]
            ranges[:, row] = -self.ranges.most_dual(-unit), self.ranges.most_dual(unit)
            if np.isinf(ranges[:, row]).any():
                raise UnsupportedError(
                    f"sd_bounding cannot handle the continuous random coefficients of "
                    f"{self._form.program.second.rows[row]}, whose dual has no bound. Give that "
                    "constraint a slack with a penalty, or use sd_compromise."
                )
        return ranges

    def _primal_ranges(self) -> Floats:
        ranges = np.zeros((2, len(self._form.recourse_cost)))
        ones = np.ones(len(self._dual_ranges[0]))
        needed = sum(
            (self._by_column(k, ones) for k in np.flatnonzero(~self._coordinates.convex).tolist()),
            ranges[0],
        )
        for column in np.flatnonzero(needed).tolist():
            unit = np.eye(1, ranges.shape[1], column)[0]
            ranges[:, column] = -self.ranges.most_primal(-unit), self.ranges.most_primal(unit)
        return ranges
