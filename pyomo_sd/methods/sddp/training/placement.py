"""Where to make a few cuts, given many sampled states.

A tangent to a convex function errs least over a cell at the cell's centre, and then by about half
the covariance of state and slope. So the cells with the most of that are split first, with slopes
from the cuts so far. Cuts then crowd where the cost-to-go bends, and not where it is flat. Each
cell sends equally many weighted paths on, so rare and costly states stay in sight.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials

# The share of the average curvature that every cell is taken to have, where the cuts show none.
_UNSEEN_CURVATURE = 0.3
# Weights count to this power, since the cuts so far know least about rare states.
_TEMPERING = 0.8
# Along each axis, by the size of the state; and the widest bounds that are not just "very large".
_GRID_POINTS, _WIDEST = {1: 9, 2: 5, 3: 3, 4: 2}, 1e3


class Placed(NamedTuple):
    trials: Trials  # where cuts are to be made
    paths: Trials  # which go on to the next stage
    weights: Floats  # the probability that each of those stands for


def placed(
    own: Approximation, paths: Trials, weights: Floats, count: int, uniform: float
) -> Placed:
    """About `count` trials that stand for the paths' states."""
    cuts = own.cuts[paths.stage - 1]
    if count >= len(weights) or not (own.graph.outcomes[paths.stage].is_shared and cuts.states):
        return Placed(paths.only(slice(None, None, len(weights) // count)), paths, weights)
    slopes = cuts.at(paths.nodes, paths.states)[1]
    states, cells = cell_centres(paths.states, slopes, weights**_TEMPERING, count)
    if cuts.has_feasibility_cuts or own.cuts[paths.stage].has_feasibility_cuts:
        extremes = [paths.states.argmin(axis=0), paths.states.argmax(axis=0)]
        states = np.vstack([states, paths.states[np.unique(extremes)]])
    trials = Trials(paths.stage, np.zeros(len(states), np.int64), states)  # all nodes get cuts
    picked, weights = _resampled(cells, weights, uniform)
    return Placed(trials, paths.only(picked), weights)


def cell_centres(
    states: Floats, slopes: Floats, weights: Floats, count: int
) -> tuple[Floats, Ints]:
    """The centres of up to `count` cells of the states, and each state's cell."""
    cells, slopes = np.zeros(len(states), np.int64), _smoothed(states, slopes, weights)
    both, size = np.hstack([states, slopes]), states.shape[1]
    while True:
        means = _totals(cells, both * weights[:, None]) / np.bincount(cells, weights)[:, None]
        offsets = both - means[cells]
        errors, is_above = _halved(cells, offsets[:, :size], offsets[:, size:] * weights[:, None])
        above, order = np.bincount(cells, is_above), np.argsort(-errors, kind="stable")
        order = order[((above > 0) & (above < np.bincount(cells)))[order]]
        split = order[: min(count - len(means), 1 + len(means) // 2)]
        if not len(split):
            return np.ascontiguousarray(means[:, :size]), cells
        halves = np.arange(len(means))
        halves[split] = len(means) + np.arange(len(split))
        cells = np.where(is_above, halves[cells], cells)


def _smoothed(states: Floats, slopes: Floats, weights: Floats) -> Floats:
    """The slopes, plus a share of those of the convex quadratic that fits them best."""
    shares = (weights / weights.sum())[:, None]
    offsets = states - (shares * states).sum(axis=0)
    fitted = np.linalg.lstsq(offsets * shares**0.5, slopes * shares**0.5, rcond=1e-6)[0]
    bends, axes = np.linalg.eigh((fitted + fitted.T) / 2)
    return np.asarray(
        slopes + offsets @ (axes * (_UNSEEN_CURVATURE * bends.clip(0) + 1e-9)) @ axes.T
    )


def _halved(cells: Ints, offsets: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Each cell's error, and which states lie above its centre in the direction of most error."""
    errors = _totals(cells, offsets * slopes)
    side = offsets[np.arange(len(cells)), errors.argmax(axis=1)[cells]]
    if offsets.shape[1] > 1:  # a step of the power method, from the best axis
        side = np.einsum("ij,ij->i", offsets, _totals(cells, slopes * side[:, None])[cells])
    return errors.sum(axis=1), side > 0


def _totals(cells: Ints, values: Floats) -> Floats:
    width = values.shape[1]
    places = (cells[:, None] * width + np.arange(width)).ravel()
    return np.asarray(np.bincount(places, values.ravel()), float).reshape(-1, width)


def _resampled(cells: Ints, weights: Floats, uniform: float) -> tuple[Ints, Floats]:
    """Equally many paths from each cell, which share its weight."""
    masses, order, count = np.bincount(cells, weights), cells.argsort(kind="stable"), len(cells)
    reached = np.cumsum((weights / masses[cells])[order]) / len(masses)
    picked = order[
        np.minimum(reached.searchsorted((np.arange(count) + uniform) / count), count - 1)
    ]
    return picked, np.maximum(masses[cells[picked]] / masses[cells[picked]].sum(), 1e-12)


def with_grid(own: Approximation, sampled: Trials) -> Trials:
    """With a grid over a small state's bounds. Without cuts, all paths keep to one corner."""
    lp = own.graph.stages[sampled.stage - 1].lp
    lower, upper = lp.lower[lp.state], lp.upper[lp.state]
    is_small = len(lower) in _GRID_POINTS and (upper - lower <= _WIDEST).all()
    if not (is_small and own.graph.outcomes[sampled.stage].is_shared):
        return sampled
    states = np.vstack([sampled.states, lower + (upper - lower) * _unit_grid(len(lower))])
    return Trials(sampled.stage, np.zeros(len(states), np.int64), states)


@functools.cache
def _unit_grid(size: int) -> Floats:
    return np.array(list(itertools.product(np.linspace(0, 1, _GRID_POINTS[size]), repeat=size)))
