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
_SIGN_CHANCE = 1e-6
# It ends where a tail has no more than this chance, unless that is so many times as far out.
_END_CHANCE, _HEAVY_REACH = 1e-15, 1e4
# Stands for an end at zero that is never reached, as a lognormal's.
NEAR_ZERO = 1e-100
_LEVELS = np.linspace(0, 1, 9)


class Source(NamedTuple):
    """A table, or else a single parameter."""

    columns: Ints  # among the parameters
    values: Floats  # some rows that can occur, whatever the other sources are; none for a sampler
    ends: Floats  # two rows, between which all its values lie
    is_listed: bool  # whether `values` has all that can occur


def sources_of(distribution: JointDistribution, wanted: set[int], drawn: Floats) -> list[Source]:
    """Those that give any of the wanted parameters. `drawn` is a sample of them all."""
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
            values, ends = _marginals(factor, support[:, columns], drawn[:, columns])
            found += [one for one in _singles(columns, values, ends) if one.columns[0] in wanted]
    return found


def _singles(columns: Ints, values: Floats, ends: Floats) -> Iterator[Source]:
    for k, own in enumerate(values.T):
        yield Source(columns[k : k + 1], own[np.isfinite(own), None], ends[:, k : k + 1], False)


def _marginals(factor: Factor, support: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    """Values that each parameter can take on its own, and its two ends.

    A sampler declares no support. It may give any number of the sign seen, or any share.
    """
    none = np.empty((0, factor.size))
    if isinstance(factor, Quantiles):
        levels = [_SIGN_CHANCE, 1 - _SIGN_CHANCE, _END_CHANCE, 1 - _END_CHANCE, *_LEVELS[1:-1]]
        with np.errstate(all="ignore"):
            found = factor.inverse_cdf(np.tile(np.array(levels)[:, None], factor.size))
        return np.vstack([support, found[4:]]), _ended(
            _signed(support, found[:2]), *found[:4].reshape(2, 2, -1)
        )
    if isinstance(factor, CorrelatedNormal):
        deviations = np.outer([1, -1], np.linalg.norm(factor.loadings, axis=0))
        usual, far = (
            factor.mean + special.ndtri(p) * deviations for p in (_SIGN_CHANCE, _END_CHANCE)
        )
        return none, _ended(_signed(support, usual), usual, far)
    if isinstance(factor, Chain):
        return none, support
    seen = np.array([drawn.min(axis=0), drawn.max(axis=0)])
    ends = _signed(support, seen)
    is_share = (seen[0] >= 0) & (seen[1] <= 1)
    ends[1, is_share] = 1.0
    return none, ends


def _ended(support: Floats, usual: Floats, far: Floats) -> Floats:
    """The support, with the far values in place of infinite ends."""
    is_near = np.abs(far - usual) <= _HEAVY_REACH * (usual[1] - usual[0])
    return np.where(np.isinf(support) & is_near & (far != usual), far, support)


def _signed(support: Floats, usual: Floats) -> Floats:
    """The support, cut at zero where it is unbounded on a side that the usual values keep off."""
    ends = support.copy()
    for side, sign in enumerate((1, -1)):
        is_cut = (np.isinf(ends[side]) | (ends[side] == 0)) & (sign * usual[side] >= 0)
        ends[side, is_cut] = sign * NEAR_ZERO * (usual[side, is_cut] != 0)
    return ends
