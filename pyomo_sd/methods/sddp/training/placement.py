"""Where to make a few cuts, given many sampled states.

A tangent to a convex function errs least over a cell at the cell's centre, and then by about half
the covariance of state and slope. So the cells with the most of that are split first, with slopes
from the cuts so far. Cuts then crowd where the cost-to-go bends, and not where it is flat.
"""

import functools
import itertools

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials

# The share of the average curvature that every cell is taken to have, where the cuts show none.
_UNSEEN_CURVATURE = 0.1
# Along each axis, by the size of the state; and the widest bounds that are not just "very large".
_GRID_POINTS, _WIDEST = {1: 9, 2: 5, 3: 3, 4: 2}, 1e3


def cell_centres(states: Floats, slopes: Floats, count: int) -> Floats:
    """The centres of up to `count` cells of the states."""
    cells = np.zeros(len(states), np.int64)
    offsets = states - states.mean(axis=0)
    bends = np.abs((offsets * slopes).sum(axis=0)) / np.maximum((offsets**2).sum(axis=0), 1e-300)
    slopes = slopes + offsets * (_UNSEEN_CURVATURE * bends + 1e-9 * bends.max() + 1e-12)
    while True:
        sizes = np.bincount(cells)
        centres = _totals(cells, states) / sizes[:, None]
        offsets = states - centres[cells]
        errors = _totals(
            cells, offsets * (slopes - (_totals(cells, slopes) / sizes[:, None])[cells])
        )
        is_above = offsets[np.arange(len(cells)), errors.argmax(axis=1)[cells]] > 0
        above = np.bincount(cells, is_above)
        order = np.argsort(-errors.sum(axis=1), kind="stable")
        order = order[((above > 0) & (above < sizes))[order]]
        split = order[: min(count - len(sizes), 1 + len(sizes) // 3)]
        if not len(split):
            return np.asarray(centres)
        halves = np.arange(len(sizes))
        halves[split] = len(sizes) + np.arange(len(split))
        cells = np.where(is_above, halves[cells], cells)


def _totals(cells: Ints, values: Floats) -> Floats:
    return np.column_stack([np.bincount(cells, column) for column in values.T])


def placed(own: Approximation, sampled: Trials, count: int) -> Trials:
    """About `count` trials that stand for the sampled ones."""
    cuts = own.cuts[sampled.stage - 1]
    if not (own.graph.outcomes[sampled.stage].is_shared and cuts.states):
        return sampled.only(slice(count))
    states = cell_centres(sampled.states, cuts.at(sampled.nodes, sampled.states)[1], count)
    if cuts.has_feasibility_cuts or own.cuts[sampled.stage].has_feasibility_cuts:
        extremes = [sampled.states.argmin(axis=0), sampled.states.argmax(axis=0)]
        states = np.vstack([states, sampled.states[np.unique(extremes)]])
    return Trials(sampled.stage, np.zeros(len(states), np.int64), states)  # all nodes get cuts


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
