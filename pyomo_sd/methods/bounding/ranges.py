"""Bounds on the second stage's variables and duals that hold in every cell (Gose, 3.5.1).

They come from linear programs over relaxations, and are infinite where the model gives none.
"""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.side_by_side import deviation_ranges, extensive_region
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.bounding.options import BoundingOptions, Limits
from pyomo_sd.methods.options import chosen_columns


def times(left: Floats, right: Floats) -> Floats:
    """A product in which zero beats infinity."""
    with np.errstate(invalid="ignore"):
        return np.where((left == 0) | (right == 0), 0.0, left * right)


class Ranges:
    def __init__(self, form: StandardForm, options: BoundingOptions) -> None:
        self._form = form
        second, units, (rows, columns) = form.program.second, form.units, form.recourse.matrix.shape
        self.user_duals = user_bounds(
            options.dual_bounds, second.rows, units.second_row_factor * units.cost, rows
        )
        self._user_levels = user_bounds(
            options.variable_bounds, second.columns, units.recourse, columns
        )
        self._lowest, self._highest = deviation_ranges(form)

    def __getstate__(self) -> dict[str, object]:
        """A copy for a worker builds its own linear programs, if it needs them."""
        return {name: own for name, own in vars(self).items() if not isinstance(own, LinearProgram)}

    def most_dual(self, weights: Floats) -> float:
        """A bound on `weights . duals`, and so on the cost's slope along that right-hand side."""
        return maximum(self._duals, weights)

    def most_primal(self, weights: Floats) -> float:
        """A bound on `weights . y`, for any decision."""
        return maximum(self._primals, np.append(np.zeros(len(self._form.first.lower)), weights))

    @cached_property
    def _duals(self) -> LinearProgram:
        """Each variable without a bound restricts them, unless its column is random."""
        recourse, varying = self._form.recourse, self._form.varying
        least, most = self._form.recourse_cost.copy(), self._form.recourse_cost.copy()
        least[varying.cost_column] += self._lowest[varying.cost_entry]
        most[varying.cost_column] += self._highest[varying.cost_entry]
        least[varying.matrix_column], most[varying.matrix_column] = -np.inf, np.inf
        region = Polyhedron(
            lower=np.maximum(
                np.where(np.isinf(recourse.row_upper), 0.0, -np.inf), self.user_duals[0]
            ),
            upper=np.minimum(
                np.where(np.isinf(recourse.row_lower), 0.0, np.inf), self.user_duals[1]
            ),
            matrix=sparse.csr_array(recourse.matrix.T),
            row_lower=np.where(np.isinf(recourse.lower), least, -np.inf),
            row_upper=np.where(np.isinf(recourse.upper), most, np.inf),
        )
        return linear_program(np.zeros(len(region.lower)), region)

    @cached_property
    def _primals(self) -> LinearProgram:
        """Both stages at the entries' centres, each row widened by all that its entries can add."""
        recourse, varying = self._form.recourse, self._form.varying
        lower, upper = np.clip(self._user_levels, recourse.lower, recourse.upper)
        form = replace(self._form, recourse=replace(recourse, lower=lower, upper=upper))
        rows = form.entry_row.copy()
        rows[varying.matrix_entry] = varying.matrix_row
        factors = np.array(
            [np.append(1.0, one)[form.entry_column] for one in (form.first.lower, form.first.upper)]
        )
        factors[:, varying.cost_entry] = 0.0
        factors[:, varying.matrix_entry] = -np.array([form.recourse.lower, form.recourse.upper])[
            :, varying.matrix_column
        ]
        shifts = times(factors[:, None], np.array([self._lowest, self._highest])).reshape(4, -1)
        region = extensive_region(form, [np.zeros(len(rows))])
        rows, count = rows + len(form.first.row_lower), len(region.row_lower)
        widened = replace(
            region,
            row_lower=region.row_lower + np.bincount(rows, shifts.min(axis=0), count),
            row_upper=region.row_upper + np.bincount(rows, shifts.max(axis=0), count),
        )
        return linear_program(np.zeros(len(region.lower)), widened)


def user_bounds(given: Limits | None, names: tuple[str, ...], units: Floats, count: int) -> Floats:
    """The user's bounds as two rows, in the engine's units."""
    bounds = np.tile([[-np.inf], [np.inf]], count)
    for key, (low, high) in (given or {}).items():
        limits = np.array([-np.inf if low is None else low, np.inf if high is None else high])
        for index in map(names.index, chosen_columns(names, [key])):
            bounds[:, index] = np.sort(limits / units[index])
    return bounds


def maximum(program: LinearProgram, weights: Floats) -> float:
    """Infinite unless it is proven finite."""
    size = float(np.abs(weights).max())
    if size == 0:
        return 0.0
    program.set_cost(-weights / size)
    with contextlib.suppress(NumericalError):
        if program.solve() == "optimal":
            least = program.certify(needs_solution=False).lower
            return -size * least if least < math.inf else math.inf
    return math.inf
