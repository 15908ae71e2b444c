"""SD's few cuts, each kept valid as the sample grows.

The paper lets an old cut decay towards a known lower bound on the recourse cost. Here it takes
the argmax at its own point for each new outcome, which is tighter and needs no such bound.
"""

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.methods.sd.sample import GrowingSample

# Where each cut has a dual of its own for every outcome, memory allows no more.
_CUTS_WITH_OWN_DUALS = 48


class Bundle:
    """The cuts that model the expected cost. Row 0 is the incumbent's."""

    def __init__(self, sample: GrowingSample, form: StandardForm) -> None:
        first_cost = form.first_cost
        self._sample = sample
        self._form = form
        self._room = len(first_cost) + 2  # the number of variables plus three
        if not form.shares_duals:
            self._room = min(self._room, _CUTS_WITH_OWN_DUALS)
        self._points: Floats = np.empty((0, len(first_cost)))
        self._sums: Floats = np.empty((0, len(first_cost)))
        self.choices: Ints = np.empty((0, 0), np.uint32)
        self._to_columns = 1.0 * (sample.pool.entry_column[:, None] == np.arange(len(first_cost)))

    @property
    def cuts(self) -> Floats:
        return self._form.first_cut(self._points) + self._sums / self.choices.shape[1]

    def state(self) -> tuple[Floats, Floats, Ints]:
        return self._points.copy(), self._sums.copy(), self.choices.copy()

    def restore(self, state: tuple[Floats, Floats, Ints]) -> None:
        self._points, self._sums, self.choices = state[0].copy(), state[1].copy(), state[2].copy()

    def value(self, point: Floats) -> float:
        return float((self.cuts @ point).max())

    def outcome_cuts(self, row: int) -> Floats:
        """Each outcome's part of a cut. Their mean is the cut."""
        return self._own_cuts(self._points[row], self.choices[row], self._sample.deviations)

    def extend(self, count: int) -> None:
        """Take in the newest outcomes."""
        sample = self._sample
        choices = sample.argmax_of_newest(self._points, count)
        chosen = sample.pool.at(choices, sample.deviations[-count:])
        by_entry = (chosen.response * sample.deviations[-count:]).sum(axis=1)
        self._sums += chosen.affine.sum(axis=1) + by_entry @ self._to_columns
        self.choices = np.hstack([self.choices, choices])

    def add(self, point: Floats, choice: Ints) -> None:
        self._points = np.vstack([self._points, point])
        self._sums = np.vstack([self._sums, self._sum(point, choice)])
        self.choices = np.vstack([self.choices, choice])

    def renew_incumbent(self, point: Floats, choice: Ints) -> None:
        if not len(self._points):
            self.add(point, choice)
        self._points[0], self._sums[0], self.choices[0] = point, self._sum(point, choice), choice

    def promote_newest(self) -> None:
        for rows in (self._points, self._sums, self.choices):
            rows[[0, -1]] = rows[[-1, 0]]

    def make_room(self, multipliers: Floats) -> None:
        """If full, drop the oldest cut that the master did not use."""
        if len(self._points) < self._room:
            return
        idle = 1 + int(multipliers[1:].argmin())
        self._points = np.delete(self._points, idle, axis=0)
        self._sums = np.delete(self._sums, idle, axis=0)
        self.choices = np.delete(self.choices, idle, axis=0)

    def _own_cuts(self, point: Floats, choice: Ints, deviations: Floats) -> Floats:
        chosen = self._sample.pool.at(choice, deviations)
        shifts = (chosen.response * deviations) @ self._to_columns
        return np.asarray(self._form.first_cut(point) + chosen.affine + shifts)

    def _sum(self, point: Floats, choice: Ints) -> Floats:
        return self._sample.pool.cut(choice, self._sample.deviations, np.ones(len(choice)))
