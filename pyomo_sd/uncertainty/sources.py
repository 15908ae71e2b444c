"""The independent sources of a distribution, with the values that each can take."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.distributions import (
    CorrelatedNormal,
    Factor,
    JointDistribution,
    Quantiles,
    Table,
)

# An unbounded parameter keeps its sign if it changes it with less than this chance.
SIGN_CHANCE = 1e-6
# Stands for an end at zero that is never reached, as a lognormal's.
_NEAR_ZERO = 1e-100
_LEVELS = np.linspace(0, 1, 9)


class Source(NamedTuple):
    """A table, or else a single parameter."""

    columns: Ints  # among the parameters
    values: Floats  # some rows that can occur, whatever the other sources are; none for a sampler
    ends: Floats  # two rows, between which all its values lie
    is_listed: bool  # whether `values` has all that can occur


def sources_of(distribution: JointDistribution, wanted: set[int], seen: Floats) -> list[Source]:
    """Those that give any of the wanted parameters. `seen` has the extremes of a sample."""
    found, start, support = [], 0, distribution.support()
    for factor in distribution.factors:
        columns = np.arange(start, start := start + factor.size)
        if wanted.isdisjoint(columns.tolist()):
            continue
        if isinstance(factor, Table):
            found.append(Source(columns, factor.values, support[:, columns], True))
        elif isinstance(factor, Chain) and factor.dimension == 1:
            states = factor.states[0][factor.transitions[0][0] > 0]
            found.append(Source(columns, states, support[:, columns], True))
        else:
            values, ends = _marginals(factor, support[:, columns], seen[:, columns])
            found += [one for one in _singles(columns, values, ends) if one.columns[0] in wanted]
    return found


def _singles(columns: Ints, values: Floats, ends: Floats) -> Iterator[Source]:
    for k, own in enumerate(values.T):
        yield Source(columns[k : k + 1], own[np.isfinite(own), None], ends[:, k : k + 1], False)


def _marginals(factor: Factor, support: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Values that each parameter can take on its own, and its two ends.

    A sampler declares no support. It may give any number of the sign seen, or any share.
    """
    none = np.empty((0, factor.size))
    if isinstance(factor, Quantiles):
        levels = np.concatenate([[SIGN_CHANCE, 1 - SIGN_CHANCE], _LEVELS[1:-1]])
        found = factor.inverse_cdf(np.tile(levels[:, None], factor.size))
        return np.vstack([support, found[2:]]), _signed(support, found[:2])
    if isinstance(factor, CorrelatedNormal):
        reach = special.ndtri(SIGN_CHANCE) * np.linalg.norm(factor.loadings, axis=0)
        return none, _signed(support, factor.mean + np.outer([1, -1], reach))
    if isinstance(factor, Chain):
        return none, support
    ends = _signed(support, seen)
    is_share = (seen[0] >= 0) & (seen[1] <= 1)
    ends[1, is_share] = 1.0
    return none, ends


def _signed(support: Floats, usual: Floats) -> Floats:
    """The support, cut at zero where it is unbounded on a side that the usual values keep off."""
    ends = support.copy()
    for side, sign in enumerate((1, -1)):
        is_cut = (np.isinf(ends[side]) | (ends[side] == 0)) & (sign * usual[side] >= 0)
        ends[side, is_cut] = sign * _NEAR_ZERO * (usual[side, is_cut] != 0)
    return ends
