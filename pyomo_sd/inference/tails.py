"""Whether a sample's tail is too heavy for an interval of its mean to hold."""

import math

import numpy as np

from pyomo_sd.arrays import Floats

_EXTREMES = 8  # at each end of one part of a sample
_FEWEST, _MOST = 20, 256  # the values in a tail that is fitted
# A tail is too heavy above a shape, if its largest value is also a share of its sum of squares.
# The variance is infinite from a shape of 0.5 on, but the fit is noisy. So the limits depend on
# whether the parameters' variance is known to be finite, is unknown, or is known not to be.
_LIMITS = {True: (0.7, 0.15), None: (0.55, 0.08), False: (0.25, 0.0)}
_GRID = 40


def extremes(values: Floats) -> Floats:
    """The few lowest and highest values."""
    if len(values) <= 2 * _EXTREMES:
        return values.copy()
    ordered = np.sort(values)
    return np.append(ordered[:_EXTREMES], ordered[-_EXTREMES:])


def is_too_heavy(values: Floats, count: int, has_finite_variance: bool | None) -> bool:
    """`values` include the extremes of a sample of `count`. Either tail may be the heavy one."""
    length = int(min(3 * math.sqrt(count), len(values) / 4, _MOST))
    ordered, limits = np.sort(values), _LIMITS[has_finite_variance]
    return any(_is_heavy(own[-length - 1 :], *limits) for own in (ordered, -ordered[::-1]))


def _is_heavy(highest: Floats, shape: float, share: float) -> bool:
    excess = highest - highest[0]
    excess = excess[excess > 1e-9 * np.abs(highest).max()]
    if len(excess) < _FEWEST or excess[-1] ** 2 < share * (excess @ excess):
        return False
    return _pareto_shape(excess) > shape


def _pareto_shape(excess: Floats) -> float:
    """The generalised Pareto distribution's, from sorted excesses (Zhang and Stephens, 2009)."""
    steps = 1 - np.sqrt(_GRID / (np.arange(_GRID) + 0.5))
    rates = 1 / excess[-1] + steps / (3 * excess[len(excess) // 4])
    rates = rates[rates != 0]
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    likelihoods = len(excess) * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(likelihoods - likelihoods.max())
    return float(np.log1p(-(weights @ rates) / weights.sum() * excess).mean())
