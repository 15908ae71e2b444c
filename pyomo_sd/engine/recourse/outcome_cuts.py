"""The multi-cut model of a fixed sample's recourse cost: each outcome's own latest cuts.

It serves where a dual has so many entries that lending it to other outcomes would cost about as
much as solving them.
"""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.recourse.minorants import Duality, Minorants

_FEWEST_SLOTS, _MOST_SLOTS = 2, 128
_NUMBERS = 2**22


class OutcomeCuts:
    """As `Shortlists`. A new cut takes the place of the one that has been unused for longest."""

    def __init__(self, duality: Duality, deviations: Floats, weights: Floats) -> None:
        self._duality, self._deviations, self._weights = duality, deviations, weights
        count, width = len(weights), duality.linking.shape[1]
        slots = int(np.clip(_NUMBERS // (count * width), _FEWEST_SLOTS, _MOST_SLOTS))
        self._cuts = np.zeros((count, slots, width))
        self._last_use = np.zeros((count, slots), int)  # zero while a slot is empty
        self._outcomes, self._clock = np.arange(count), 0
        self._used = 0  # the slots fill from the first

    @property
    def is_usable(self) -> bool:
        return bool(self._last_use[:, 0].all())

    def record(self, point: Floats, part: slice, minorants: Minorants) -> None:
        self._clock += 1
        where = self._outcomes[part], self._last_use[part].argmin(axis=1)
        self._cuts[where] = self._duality.cuts(minorants, self._deviations[part])
        self._last_use[where] = self._clock
        self._used = max(self._used, int(where[1].max()) + 1)

    def cut(self, point: Floats, first_cut: Floats, risk: RiskMeasure) -> Floats:
        """Of both stages, from each outcome's highest cut at this point."""
        used = np.s_[:, : self._used]
        heights = np.where(self._last_use[used] > 0, self._cuts[used] @ point, -np.inf)
        where = self._outcomes, heights.argmax(axis=1)
        self._last_use[where] = self._clock
        weights, constant = risk.weights(heights[where] + first_cut @ point, self._weights)
        cut = weights.sum() * first_cut + weights @ self._cuts[where]
        cut[0] += constant
        return np.asarray(cut)
