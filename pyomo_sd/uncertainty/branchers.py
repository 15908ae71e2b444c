"""A node's branches: by Monte Carlo, or by matching moments (Gose, 2013, algorithms 4 and 5)."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.errors import UnsupportedError, some_of, warn
from pyomo_sd.uncertainty.distributions import CorrelatedNormal, Factor, Quantiles, Table
from pyomo_sd.uncertainty.process import StageDistribution
from pyomo_sd.uncertainty.quadrature import (
    DiscreteMeasure,
    gauss_rule,
    measures_of,
    standard_normal,
)
from pyomo_sd.uncertainty.sampling import point_sets, sample_sets
from pyomo_sd.uncertainty.tree import Brancher

# For one parameter. The weights of more would underflow.
MOST_POINTS = 40
_MEAN_SAMPLE = 2048
_LOPSIDED = 0.85


def allocate_points(importance: Sequence[float], limits: Sequence[float], most: int) -> list[int]:
    """Quadrature points for each axis, within `limits` and with a product of at most `most`.

    Each one's error is taken to be its importance over its count.
    """
    counts = [1] * len(importance)

    def raised(k: int) -> int:
        room = most // (math.prod(counts) // counts[k])
        return int(min(counts[k] + 1 + counts[k] // 16, limits[k], room))

    while growable := [k for k, count in enumerate(counts) if raised(k) > count]:
        best = max(growable, key=lambda k: importance[k] / (counts[k] + 0.5))
        counts[best] = raised(best)
    return counts


def monte_carlo(sampling: str, rng: np.random.Generator) -> Brancher:
    def branches(revealed: StageDistribution, nodes: int, most: int) -> tuple[Floats, Floats]:
        distribution = revealed.distribution
        if usual := distribution.strata.usual_within(most):
            return sample_sets(distribution, sampling, (nodes, usual), rng)
        uniforms = point_sets(sampling, (nodes, most, distribution.dimension), rng)
        values = distribution.draw(uniforms.reshape(nodes * most, distribution.dimension), rng)
        return values.reshape(nodes, most, -1), np.full(most, 1 / most)

    return branches


class MomentMatching:
    """Products of Gaussian quadratures. The parameters that matter most get the most points."""

    def __init__(self, sensitivities: Floats) -> None:
        """`sensitivities` says how much a unit of each parameter moves the program's numbers."""
        self._sensitivities = np.append(sensitivities, 0.0)
        self._rules: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        """In another process, the distributions have other ids."""
        return MomentMatching, (self._sensitivities[:-1],)

    def __call__(self, revealed: StageDistribution, nodes: int, most: int) -> tuple[Floats, Floats]:
        key = id(revealed), most
        if key not in self._rules:
            self._rules[key] = self._rule(revealed, most)
        return self._rules[key]

    def _rule(self, revealed: StageDistribution, most: int) -> tuple[Floats, Floats]:
        is_node = revealed.columns == len(self._sensitivities) - 1
        origin, axes = _axes(revealed, most, is_node)
        weights = self._sensitivities[revealed.columns]
        importance = [one.deviation * float(np.abs(loading) @ weights) for one, loading in axes]
        limits = [min(len(one.values), MOST_POINTS) for one, _ in axes]
        values, chances = origin[None], np.ones(1)
        for (measure, loading), count in zip(
            axes, allocate_points(importance, limits, most), strict=True
        ):
            points, masses = gauss_rule(measure, count)
            if count > 2 and masses.max() > _LOPSIDED > 2 * measure.masses.max():
                name = revealed.distribution.names[int(np.abs(loading).argmax())]
                warn(
                    f"The tails of {name} are so heavy that matching its moments puts "
                    f"{masses.max():.0%} of the probability on one point. Use tree='monte_carlo'."
                )
            values = (values[:, None] + np.outer(points, loading)).reshape(-1, len(origin))
            chances = np.outer(chances, masses).ravel()
        return values, chances


def _axes(
    revealed: StageDistribution, most: int, is_node: Flags
) -> tuple[Floats, list[tuple[DiscreteMeasure, Floats]]]:
    """The parameters as an origin, plus independent scalars times their loadings."""
    distribution, start = revealed.distribution, 0
    origin, axes = np.zeros(len(distribution.names)), []
    for factor in distribution.factors:
        own = slice(start, start := start + factor.size)
        spread = functools.partial(np.pad, pad_width=(own.start, len(origin) - own.stop))
        if isinstance(factor, CorrelatedNormal):
            origin[own] = factor.mean
            axes += [(standard_normal(), spread(row)) for row in factor.loadings if row.any()]
        elif isinstance(factor, Quantiles) or (
            isinstance(factor, Table) and factor.size == 1 and not is_node[own].any()
        ):
            axes += zip(measures_of(factor), map(spread, np.eye(factor.size)), strict=True)
        elif most == 1 or (isinstance(factor, Table) and len(factor.values) == 1):
            origin[own] = _mean(factor)
        else:
            raise UnsupportedError(
                f"Moments cannot be matched for {some_of(distribution.names[own])}, which come "
                "from a table of rows, a given tree or a sampler. Use tree='monte_carlo'."
            )
    return np.where(is_node, np.nan, origin), axes


def _mean(factor: Factor) -> Floats:
    if isinstance(factor, Table):
        return np.asarray(factor.probabilities @ factor.values)
    drawn = factor.draw(np.empty((_MEAN_SAMPLE, 0)), np.random.default_rng(0))
    return np.asarray(drawn.mean(axis=0))
