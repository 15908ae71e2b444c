"""SD's cuts under a mean-risk objective.

A cut keeps the threshold of its tail, and a new outcome joins that tail if its cost at the cut's
own point is above it. Any tail gives a valid cut, and the incumbent's is renewed at every step.
"""

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.risk_measures import Tail
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.methods.sd.bundle import Bundle
from pyomo_sd.methods.sd.sample import GrowingSample


class AverseBundle(Bundle):
    """A bundle that also sums each cut over the outcomes in the risk's tail.

    A row of sums has: all outcomes' cuts, the tail's, the tail's size, and its `Tail`.
    """

    def __init__(self, sample: GrowingSample, form: StandardForm) -> None:
        super().__init__(sample, form)
        self._width = len(form.first_cost)
        self._sums = np.empty((0, 2 * self._width + 3))

    @property
    def cuts(self) -> Floats:
        means, width = self._sums[:, :-2] / self.choices.shape[1], self._width
        each, extra, constant = np.array(list(map(self._form.risk.terms, means[:, -1].tolist()))).T
        cuts = each[:, None] * means[:, :width] + extra[:, None] * means[:, width:-1]
        cuts[:, 0] += constant
        return np.asarray(cuts)

    def outcome_cuts(self, row: int) -> Floats:
        """Each outcome's cut, about the threshold so that resampling does not move the level."""
        cuts, tail = super().outcome_cuts(row), Tail(*self._sums[row, -2:])
        members = tail.members(cuts @ self._points[row])
        each, extra, _ = self._form.risk.terms(float(members.mean()))
        cuts[:, 0] -= tail.threshold
        cuts *= (each + extra * members)[:, None]
        return np.asarray(cuts + self.cuts[row] - cuts.mean(axis=0))

    def extend(self, count: int) -> None:
        choices = self._sample.argmax_of_newest(self._points, count)
        cuts = self._own_cuts(self._points[:, None], choices, self._sample.deviations[-count:])
        excess = np.einsum("kij,kj->ki", cuts, self._points) - self._sums[:, -2:-1]
        members = Tail(0.0).members(excess) + (np.abs(excess) <= 1e-11) * self._sums[:, -1:]
        in_tail = np.einsum("ki,kij->kj", members, cuts)
        self._sums[:, :-2] += np.column_stack([cuts.sum(axis=1), in_tail, members.sum(axis=1)])
        self.choices = np.hstack([self.choices, choices])

    def _sum(self, point: Floats, choice: Ints) -> Floats:
        cuts = self._own_cuts(point, choice, self._sample.deviations)
        tail = self._form.risk.tail(cuts @ point, np.full(len(cuts), 1 / len(cuts)))
        members = tail.members(cuts @ point)
        return np.concatenate([cuts.sum(axis=0), members @ cuts, [members.sum(), *tail]])
