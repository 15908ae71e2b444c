"""A few points in each cell, whose weighted cost plus a margin bounds the cell's mean cost.

For the upper bound, a coordinate in which cost is convex goes to the two ends of its interval
(Edmundson and Madansky). If it is unbounded, or one too many, it goes to one point and its slopes
give a margin (Gose, Proposition 1). A concave coordinate stays at its mean (Jensen). For the lower
bound, convex and concave swap and the margin is subtracted.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.methods.bounding.ranges import times
from pyomo_sd.methods.bounding.slopes import Rates
from pyomo_sd.methods.bounding.support.coordinates import MOST_CORNERED
from pyomo_sd.methods.bounding.support.partition import Cells

# With too many coordinates for all to be cornered, few corners and many cells do best.
_CORNERED_AMONG_MANY = 4
# A tail's mean is within this many mean excesses of its end. An exponential one's is 2.7.
_TAIL_REACH = 5


class Envelope(NamedTuple):
    """Each cell's points: a coordinate is at `right` with weight `share`, else at `left`."""

    left: Floats
    right: Floats
    share: Floats
    margin: Floats

    def points(self) -> tuple[Ints, Floats, Floats]:
        """Each point's cell, its coordinates, and its weight within the cell."""
        owner, values, weights = np.arange(len(self.left)), self.left, np.ones(len(self.left))
        for axis in np.flatnonzero(self.share.any(axis=0)):
            share = self.share[owner, axis]
            moved = values[share > 0]
            moved[:, axis] = self.right[owner[share > 0], axis]
            owner, values = np.append(owner, owner[share > 0]), np.vstack([values, moved])
            weights = np.append(weights * (1 - share), (weights * share)[share > 0])
        return owner, values, weights

    def at_mean_in(self, chosen: Flags, mean: Floats) -> "Envelope":
        """This envelope, with the chosen cells at their mean and so without error."""
        left, share, margin = (
            np.where(chosen[:, None], exact, own)
            for exact, own in ((mean, self.left), (0.0, self.share), (0.0, self.margin))
        )
        return Envelope(left, self.right, share, margin)

    def along(self, axis: int, mean: Floats) -> "Envelope":
        """This envelope in one coordinate, with every other at its mean."""
        only = np.arange(mean.shape[1]) == axis
        left = np.where(only, self.left, mean)
        return Envelope(left, self.right, self.share * only, np.where(only, self.margin, 0.0))


def choose_cornered(cells: Cells, rates: Rates) -> Flags:
    """The coordinates whose margins would be largest; first of all those with no slope bound."""
    eligible = np.flatnonzero(rates.involved & rates.shaped)
    is_needed = np.isinf(rates.up) & np.isinf(rates.down)
    slopes = np.where(
        np.isinf(rates.up + rates.down),
        2 * np.minimum(abs(rates.up), abs(rates.down)),
        rates.up + rates.down,
    )
    margins = times(cells.probability @ cells.excess, slopes)
    count = max(_CORNERED_AMONG_MANY, min(is_needed[eligible].sum(), MOST_CORNERED))
    ranked = eligible[np.argsort(-margins[eligible], kind="stable")]
    return np.isin(
        np.arange(len(margins)), ranked if len(ranked) <= MOST_CORNERED else ranked[:count]
    )


def envelope(cells: Cells, rates: Rates, cornered: Flags) -> Envelope:
    low, high, mean = cells.low, cells.high, cells.mean
    can_anchor = rates.involved & rates.shaped
    from_low = np.where(can_anchor & np.isfinite(low), times(mean - low, rates.up), np.inf)
    from_high = np.where(can_anchor & np.isfinite(high), times(high - mean, rates.down), np.inf)
    from_mean = times(cells.excess * rates.involved, rates.up + rates.down)
    at_corners = cornered & np.isfinite(high - low)
    # A tail is anchored at its end: that is exact once the cost is linear in it.
    is_tail = np.minimum(mean - low, high - mean) <= _TAIL_REACH * cells.excess
    anchors = (cornered & is_tail) | np.isinf(from_mean)
    at_low, at_high = anchors & np.isfinite(from_low), anchors & np.isfinite(from_high)
    choices = [at_corners, at_low, at_high]
    share = np.divide(
        mean - np.where(at_corners, low, 0),
        high - low,
        out=0 * mean,
        where=at_corners & (high > low),
    )
    return Envelope(
        left=np.select(choices, [low, low, high], mean),
        right=high,
        share=share,
        margin=np.select(choices, [0 * mean, from_low, from_high], from_mean),
    )
