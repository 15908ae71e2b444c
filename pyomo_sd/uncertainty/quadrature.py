"""Gaussian quadrature: `n` weighted values with the first `2 n - 1` moments of a distribution.

A. Miller and T. Rice, Discrete approximations of probability distributions, Management Science 29,
1983. The distribution is first listed on a fine grid, from which Lanczos's recurrence is stable.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty.distributions import Quantiles, Table
from pyomo_sd.uncertainty.laws import Law

# In normal scores. The trapezoidal rule on them converges faster than any power of the step.
_SCORES = np.linspace(-20, 20, 2001)
# Further out, a level cannot be told from one.
_LAST_LEVEL = 8.1
_MOST_COUNTS = 2**20


class DiscreteMeasure(NamedTuple):
    values: Floats
    masses: Floats

    @property
    def deviation(self) -> float:
        return math.sqrt(self.masses @ (self.values - self.masses @ self.values) ** 2)


def standard_normal() -> DiscreteMeasure:
    return _on_scores(_SCORES, _SCORES)


def measures_of(factor: Quantiles | Table) -> list[DiscreteMeasure]:
    """The distribution of each of the factor's parameters, on a fine grid."""
    if isinstance(factor, Table):
        return [_merged(factor.values[:, 0], factor.probabilities)]
    if factor.mass is not None:
        ends = factor.inverse_cdf(np.array([1e-15, 1 - 1e-15]))
        if ends[1] - ends[0] < _MOST_COUNTS:
            values = np.arange(ends[0], 2 * ends[1] - ends[0] + 1)
            return [_merged(values, factor.mass(values))] * factor.size
    if factor.laws and not any(law.is_truncated for law in factor.laws):
        return [
            _on_scores(_SCORES, law.location + law.scale * _standard(law)) for law in factor.laws
        ]
    scores = np.linspace(-_LAST_LEVEL, _LAST_LEVEL, len(_SCORES))
    values = factor.inverse_cdf(np.tile(special.ndtr(scores)[:, None], factor.size))
    return [_on_scores(scores, values[:, k]) for k in range(factor.size)]


def gauss_rule(measure: DiscreteMeasure, count: int) -> tuple[Floats, Floats]:
    if count >= len(measure.values):
        return measure
    basis, diagonal, beside = [np.sqrt(measure.masses)], [], []
    for _ in range(count):
        vector = measure.values * basis[-1]
        diagonal.append(vector @ basis[-1])
        for _ in range(2):  # the second pass removes the first one's rounding error
            vector -= (np.array(basis) @ vector) @ np.array(basis)
        beside.append(np.linalg.norm(vector))
        basis.append(vector / (beside[-1] or 1.0))
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))
    return np.clip(points, measure.values[0], measure.values[-1]), vectors[0] ** 2


def _standard(law: Law) -> Floats:
    if law.name == "gamma":
        tail = special.ndtr(-np.abs(_SCORES))
        low, high = special.gammaincinv(law.shape, tail), special.gammainccinv(law.shape, tail)
        return np.where(_SCORES < 0, low, high)
    if law.name == "lognormal":
        return np.exp(law.shape * _SCORES)
    return _SCORES if law.name == "normal" else special.ndtr(_SCORES)


def _on_scores(scores: Floats, values: Floats) -> DiscreteMeasure:
    return _merged(values, np.exp(-(scores**2) / 2))


def _merged(values: Floats, masses: Floats) -> DiscreteMeasure:
    kept = np.isfinite(values) & (masses > 0)
    distinct, which = np.unique(values[kept], return_inverse=True)
    return DiscreteMeasure(distinct, np.bincount(which, masses[kept]) / masses[kept].sum())
