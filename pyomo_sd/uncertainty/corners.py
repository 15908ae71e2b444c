"""The extreme outcomes of a distribution, at which a linear program is hardest to satisfy."""

import itertools
import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty.distributions import JointDistribution
from pyomo_sd.uncertainty.sources import NEAR_ZERO, Source, sources_of

_MOST_CORNERS = 256
# A value so many times as far out as any that was seen stands for those without a limit.
_FAR = 1e3


def real_corners(distribution: JointDistribution, drawn: Floats) -> Floats:
    """Extreme outcomes that can occur: all if they are few, and else the lowest and the highest.

    A parameter that has no known end stays as it is in the first of the drawn outcomes.
    """
    sources = _sources(distribution, drawn)
    choices = [
        _extremes(one.values) if len(one.values) else drawn[:1, one.columns] for one in sources
    ]
    found = _combinations(choices)
    return (
        np.array([np.hstack([own[k] for own in choices]) for k in (0, -1)])
        if found is None
        else found
    )


def enclosing_corners(distribution: JointDistribution, drawn: Floats) -> Floats | None:
    """Points whose convex hull holds every outcome. None if they are too many."""
    far = _FAR * (1 + np.abs(drawn).max(axis=0))
    return _combinations(
        [
            _extremes(one.values) if one.is_listed else _closed(one.ends, far[one.columns])
            for one in _sources(distribution, drawn)
        ]
    )


def _closed(ends: Floats, far: Floats) -> Floats:
    """Ends that a solver can take: finite, and zero in place of what only stands for it."""
    ends = np.where(np.abs(ends) > NEAR_ZERO, ends, 0.0)
    return np.where(np.isinf(ends), np.sign(ends) * far, ends)


def _sources(distribution: JointDistribution, drawn: Floats) -> list[Source]:
    return sources_of(distribution, set(range(len(distribution.names))), drawn)


def _extremes(rows: Floats) -> Floats:
    return np.unique([rows.min(), rows.max()])[:, None] if rows.shape[1] == 1 else rows


def _combinations(choices: list[Floats]) -> Floats | None:
    if math.prod(map(len, choices)) > _MOST_CORNERS:
        return None
    return np.array(list(map(np.hstack, itertools.product(*choices))))
