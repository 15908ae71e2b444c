"""The two sides of a cell's bound, each as a way to make an envelope."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.side_by_side import linking_at
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.bounding.envelope import Envelope, choose_cornered, envelope
from pyomo_sd.methods.bounding.linearity import BasisTest
from pyomo_sd.methods.bounding.ranges import times
from pyomo_sd.methods.bounding.rules.cell import Cell, Recourse
from pyomo_sd.methods.bounding.rules.registry import CELL_RULES
from pyomo_sd.methods.bounding.slopes import Rates, Slopes
from pyomo_sd.methods.bounding.support.coordinates import Coordinates
from pyomo_sd.methods.bounding.support.partition import Cells


class Side(NamedTuple):
    envelope: Callable[[Cells], Envelope]
    cornered: Flags
    sign: float


class Sides:
    def __init__(
        self, context: Context, coordinates: Coordinates, slopes: Slopes, rule: str, cells: Cells
    ) -> None:
        self._context, self._coordinates = context, coordinates
        self._slopes, self._rule = slopes, rule
        if rule != "best" and not coordinates.straight.all():
            raise UnsupportedError(f"The rule {rule!r} takes no product of parameters. Use 'best'.")
        if rule in CELL_RULES and not context.form.shares_duals:
            raise UnsupportedError(
                f"The rule {rule!r} takes no random second-stage costs or recourse coefficients. "
                "Use 'best' or 'global'."
            )
        if rule in CELL_RULES and coordinates.integrated.any():
            raise UnsupportedError(f"The rule {rule!r} needs closed-form moments. Use 'best'.")
        self._lean, self._steepness = slopes.of_integrated()
        self.lower = self._by_rates(slopes.lower, cells, -1.0)

    def upper(self, point: Floats, cells: Cells) -> Side:
        rates = self._slopes.upper(point)
        if self._rule not in CELL_RULES:
            return self._closing_linear_cells(self._by_rates(rates, cells, 1.0), point)
        rule = CELL_RULES[self._rule](self._recourse(point, rates))
        known: dict[bytes, Floats] = {}

        def margins(one: Cells) -> Floats:
            key = np.hstack([one.listed, one.low, one.high]).tobytes()
            if key not in known:
                known[key] = rule(self._cell(point, one))
            return known[key]

        def at_means(cells: Cells) -> Envelope:
            found = np.array([margins(cells.take([row])) for row in range(cells.size)])
            return Envelope(cells.mean, cells.mean, 0 * cells.mean, found.reshape(cells.mean.shape))

        return Side(at_means, np.zeros(len(self._coordinates), bool), 1.0)

    def _by_rates(self, rates: Rates, cells: Cells, sign: float) -> Side:
        if self._rule != "best":  # the thesis has neither corners nor anchors
            rates = rates._replace(shaped=np.zeros_like(rates.shaped))
        cornered = choose_cornered(cells, rates)

        def with_errors(cells: Cells) -> Envelope:
            """An inexact mean moves to the end of its range from which the slope is bounded."""
            error = np.minimum(cells.error, 1.0)
            mean = np.clip(cells.mean - sign * self._lean * error, cells.low, cells.high)
            shape = envelope(
                cells._replace(mean=mean, excess=cells.excess + 3 * error), rates, cornered
            )
            doubt = np.where(cells.error > error, np.inf, times(2 * error, self._steepness))
            return shape._replace(margin=shape.margin + doubt)

        if self._coordinates.integrated.any():
            return Side(with_errors, cornered, sign)
        return Side(lambda cells: envelope(cells, rates, cornered), cornered, sign)

    def _closing_linear_cells(self, side: Side, point: Floats) -> Side:
        coordinates = self._coordinates
        is_plain = coordinates.straight.all() and not coordinates.integrated.any()
        if self._rule != "best" or not (is_plain and self._context.form.shares_duals):
            return side
        test = BasisTest(self._context, coordinates, point, self._steps(point))

        def closing(cells: Cells) -> Envelope:
            shape = side.envelope(cells)
            # Corners alone are exact in a linear cell.
            is_linear = np.asarray(shape.margin.any(axis=1))
            is_linear[is_linear] = test.passed_by(cells.take(is_linear))
            return shape.at_mean_in(is_linear, cells.mean)

        return side._replace(envelope=closing)

    def _steps(self, point: Floats) -> Floats:
        steps = [self._slopes.rhs_step(index, point) for index in range(len(self._coordinates))]
        return np.array(steps).reshape(-1, len(self._context.form.recourse.row_lower))

    def _recourse(self, point: Floats, rates: Rates) -> Recourse:
        form = self._context.form
        region, rows = form.recourse, len(form.recourse.row_lower)
        lower, upper = region.bounds_with_slacks()
        return Recourse(
            matrix=sparse.hstack([region.matrix, sparse.eye_array(rows)], format="csr"),
            cost=np.append(form.recourse_cost, np.zeros(rows)),
            lower=lower,
            upper=upper,
            steps=self._steps(point).T,
            up=rates.up,
            down=rates.down,
            dual_bounds=self._slopes.ranges.user_duals,
            marginals=self._coordinates.marginals,
            budget=self._context.run.budget,
        )

    def _cell(self, point: Floats, one: Cells) -> Cell:
        form = self._context.form
        outcome = form.deviations(self._coordinates.parameters(one.mean, one.listed))
        value = float(self._context.oracle.values(point, outcome)[0])
        rhs = linking_at(form, outcome[0]) @ point
        return Cell(one.low[0], one.high[0], one.mean[0], one.excess[0], rhs, value)
