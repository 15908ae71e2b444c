"""Dual solutions as affine functions that lie below the recourse cost."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.duality import least_terms, without_rounding
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import ROUNDING

_FAR_ABOVE, _KEPT_OF_HUGE = 1e3, 1e-6
_DENSE_LINKING = 100_000


class Minorants(NamedTuple):
    """One dual a row. Its value is `affine . point + response . (deviation * point[entry_column])`.

    From a Farkas ray, that is instead a function that cannot be positive where the recourse is
    feasible. Under random costs or coefficients, a dual holds only for the outcomes whose
    `signed_deviations` all reach its `floors`. With no `response`, `affine` is the cut of the
    dual's own outcome, and serves no other.
    """

    affine: Floats
    response: Floats
    floors: Floats

    def take(self, rows: Any) -> "Minorants":
        return Minorants(self.affine[rows], self.response[rows], self.floors[rows])


def signed_deviations(form: RecourseForm, deviations: Floats) -> Floats:
    own = deviations[:, form.varying.entries]
    return np.ascontiguousarray(np.hstack([own, -own]))


class Duality:
    """Turns row duals into minorants, and minorants into cuts."""

    def __init__(self, form: RecourseForm) -> None:
        self.form = form
        self._shares_duals = form.shares_duals
        is_small = form.linking.shape[0] * form.linking.shape[1] <= _DENSE_LINKING
        self.linking = form.linking.toarray() if is_small else form.linking

    def minorants(self, duals: Floats, constants: Floats, deviations: Floats) -> Minorants:
        affine = np.ascontiguousarray(duals @ self.linking)
        affine[:, 0] += constants
        response = duals.take(self.form.entry_row, axis=1)
        if self._shares_duals:
            return Minorants(affine, response, np.empty((len(duals), 0)))
        varying = self.form.varying
        resting, fall, rise = self._cost_ranges(duals, deviations)
        response[:, varying.cost_entry], response[:, varying.matrix_entry] = resting, 0.0
        affine[:, 0] -= (resting * deviations[:, varying.cost_entry]).sum(axis=1)
        # A coefficient is free to change only in a row whose dual is zero.
        slack = np.where(duals[:, varying.matrix_row] == 0, np.inf, 0.0)
        ranges = np.hstack([fall, slack, rise, slack])
        return Minorants(affine, response, signed_deviations(self.form, deviations) - ranges)

    def constants(self, duals: Floats, deviations: Floats, are_rays: Any = False) -> Floats:
        """What the bounds add to any duals' objective: minus infinity if they prove nothing."""
        reduced = self.reduced_costs(duals, deviations, are_rays)
        terms = least_terms(reduced, *self.form.recourse.bounds_with_slacks())
        return np.asarray(terms.sum(axis=1))

    def reduced_costs(self, duals: Floats, deviations: Floats, are_rays: Any = False) -> Floats:
        """Of the variables and then the slacks. Zero where one is only rounding error."""
        varying, costs = self.form.varying, np.tile(self.form.recourse_cost, (len(duals), 1))
        costs[:, varying.cost_column] += deviations[:, varying.cost_entry]
        costs[are_rays] = 0.0
        priced = duals @ self.form.recourse.matrix + self._random_prices(duals, deviations)
        sizes = np.abs(duals) @ self._magnitudes
        sizes += self._random_prices(np.abs(duals), np.abs(deviations))
        return np.hstack([without_rounding(costs - priced, np.abs(costs) + sizes), -duals])

    def cuts(self, minorants: Minorants, deviations: Floats) -> Floats:
        """Each minorant at its own outcome, as an affine function of the point."""
        if not minorants.response.size:
            return minorants.affine
        return minorants.affine + (minorants.response * deviations) @ self._entry_to_column

    def cuts_of(self, duals: Floats, constants: Floats, deviations: Floats) -> Floats:
        """As `cuts`, straight from the duals, for those that serve no other outcome."""
        by_entry = duals.take(self.form.entry_row, axis=1) * deviations
        by_entry[:, self.form.varying.entries] = 0.0
        # Sparse products round each row alike, however many rows there are.
        cuts = duals @ self.form.linking + by_entry @ self._entry_to_column
        cuts[:, 0] += constants
        return np.asarray(cuts)

    def mean_cut(self, minorants: Minorants, deviations: Floats, weights: Floats) -> Floats:
        if not minorants.response.size:
            return weights @ minorants.affine
        by_entry = weights @ (minorants.response * deviations)
        width = minorants.affine.shape[1]
        return weights @ minorants.affine + np.bincount(self.form.entry_column, by_entry, width)

    def _cost_ranges(self, duals: Floats, deviations: Floats) -> tuple[Floats, Floats, Floats]:
        """For each random cost: its variable's bound, and how far the cost may fall and rise.

        The duals stay feasible while the reduced cost keeps the sign that suits that bound.
        """
        form, columns = self.form, self.form.varying.cost_column
        costs = form.recourse_cost[columns] + deviations[:, form.varying.cost_entry]
        reduced = costs - duals @ self._costed_columns
        if len(form.varying.matrix_entry):
            reduced -= self._random_prices(duals, deviations)[:, columns]
        lower, upper = form.recourse.lower[columns], form.recourse.upper[columns]
        at_lower = np.isfinite(lower) & ((reduced >= 0) | np.isinf(upper))
        at_upper = np.isfinite(upper) & ~at_lower
        resting = np.where(at_lower, lower, np.where(at_upper, upper, 0.0))
        fall = np.where(at_upper, np.inf, at_lower * np.maximum(reduced, 0))
        rise = np.where(at_lower, np.inf, at_upper * np.maximum(-reduced, 0))
        # A huge cost's rounding error would swamp the ordinary costs at the end of its range.
        is_huge = np.abs(costs) > _FAR_ABOVE * np.abs(costs - reduced)
        margin = np.where(is_huge, -_KEPT_OF_HUGE, ROUNDING) * np.abs(costs)
        return resting, np.maximum(fall + margin, 0.0), np.maximum(rise + margin, 0.0)

    def _random_prices(self, duals: Floats, deviations: Floats) -> Floats:
        varying = self.form.varying
        by_entry = duals[:, varying.matrix_row] * deviations[:, varying.matrix_entry]
        return np.asarray(by_entry @ self._coefficient_to_column)

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.form.recourse.matrix)

    @cached_property
    def _costed_columns(self) -> sparse.csr_array:
        return self.form.recourse.matrix[:, self.form.varying.cost_column]

    @cached_property
    def _coefficient_to_column(self) -> sparse.csr_array:
        return _summing(self.form.varying.matrix_column, len(self.form.recourse_cost))

    @cached_property
    def _entry_to_column(self) -> sparse.csr_array:
        return _summing(self.form.entry_column, self.form.linking.shape[1])


def _summing(columns: Any, width: int) -> sparse.csr_array:
    where = (np.arange(len(columns)), columns)
    return sparse.csr_array((np.ones(len(columns)), where), (len(columns), width))
