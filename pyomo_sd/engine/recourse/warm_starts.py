"""Where the simplex method starts for each outcome of a fixed sample."""

import math

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.recourse.minorants import Minorants
from pyomo_sd.engine.recourse.oracle import Oracle

_PROBES, _WORTH_PROBING = 8, 64
# In pivots from the anchor, whose inverse is tabulated: a factorisation, and a pivot after one.
_FACTORISATION, _PIVOT = 6, 2


class WarmStarts:
    """An outcome's last basis is the better start if the point moved little, or else the anchor."""

    def __init__(self, oracle: Oracle, deviations: Floats, is_pooled: bool = True) -> None:
        """Unless the duals are to be pooled, each minorant is only its own outcome's cut."""
        self._oracle, self._deviations, self._is_pooled = oracle, deviations, is_pooled
        self._bases = oracle.new_bases(len(deviations))
        self._anchor_pivots = math.inf  # for an outcome, when they last started from the anchor

    def suggest(self, bases: Ints) -> None:
        """Start the outcomes that have no basis yet from these."""
        is_fresh = self._bases[:, 0] == 0
        self._bases[is_fresh] = bases[is_fresh]

    def solve(self, point: Floats, part: slice) -> tuple[Floats, Minorants]:
        oracle, deviations, bases = self._oracle, self._deviations[part], self._bases[part]
        has_choice = (
            oracle.form.shares_duals and len(bases) >= _WORTH_PROBING and not oracle.is_sparse
        )
        if has_choice and bases[0, 0]:
            before = oracle.pivots
            oracle.solve(point, deviations[:_PROBES], bases[:_PROBES])
            if _FACTORISATION + _PIVOT * (oracle.pivots - before) / _PROBES > self._anchor_pivots:
                bases[_PROBES:] = 0
        is_fresh, before = not bases[_PROBES:, 0].any(), oracle.pivots
        found = (oracle.solve if self._is_pooled else oracle.cuts)(point, deviations, bases)
        if has_choice and is_fresh:
            self._anchor_pivots = (oracle.pivots - before) / len(bases)
        return found
