"""A stage's outcomes cut into a grid of boxes, and two finite distributions that enclose it.

A convex cost is no lower than at the boxes' means (Jensen), and no higher than at their corners
(Edmundson and Madansky). Past the last corner of a tail, it rises no faster than its final slope.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.methods.bounding.multistage.axes import Axes
from pyomo_sd.methods.bounding.support.marginals import Marginal
from pyomo_sd.uncertainty.branchers import allocate_points


class Points(NamedTuple):
    """Rows of parameters, which are zero for all other stages."""

    known: Floats
    weights: Floats


class Grid(NamedTuple):
    means: Points
    corners: Points
    # Pairs of outcomes one step apart along a tail. The weights are its mean length.
    tail_starts: Points
    tail_ends: Points


class _Line(NamedTuple):
    """One coordinate: two sets of values and weights, and the mean lengths of its two tails."""

    means: tuple[Floats, Floats]
    corners: tuple[Floats, Floats]
    tails: tuple[float, float]


def grid(axes: Axes, stage: int, most: int, importance: Floats) -> Grid:
    """A stage's grid of about `most` corners. `importance` is each coordinate's unit cost."""
    marginals, box = axes[stage].marginals, axes.whole_box(stage)
    errors = importance * axes.spread(stage, box[:1], box[1:]).excess[0]
    listed = axes.listed.stage_distribution(stage)
    values, chances = listed.distribution.enumerate(0, listed.distribution.count or 0)
    known = np.zeros((len(values), len(axes.listed.nothing_known)))
    known[:, listed.columns] = values
    # The error falls as the square of the count.
    counts = allocate_points(
        np.sqrt(errors).tolist(), [math.inf] * len(errors), max(most // len(values), 1)
    )
    lines = list(map(_line, marginals, counts))

    def crossed(points: Floats, weights: Floats) -> Points:
        rows = axes.reveal(
            stage, known.repeat(len(points), axis=0), np.tile(points, (len(known), 1))
        )
        return Points(rows, np.outer(chances, weights).ravel())

    corners = _product([line.corners for line in lines])
    lengths = np.array([line.tails for line in lines]).reshape(-1, 2).T.ravel()
    steps = np.vstack([-np.eye(len(lines)), np.eye(len(lines))])[lengths > 0]
    starts, lengths = corners[0][:1] + 0 * steps, lengths[lengths > 0]
    means = _product([line.means for line in lines])
    return Grid(
        crossed(*means),
        crossed(*corners),
        crossed(starts, lengths),
        crossed(starts + steps, lengths),
    )


def _product(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    points, weights = np.empty((1, 0)), np.ones(1)
    for values, masses in parts:
        points = np.column_stack([points.repeat(len(values), axis=0), np.tile(values, len(points))])
        weights = np.outer(weights, masses).ravel()
    return points, weights


def _line(marginal: Marginal, count: int) -> _Line:
    low, high = _intervals(marginal, count)
    mass, mean, _, _ = marginal.moments(low, high)
    with np.errstate(invalid="ignore", divide="ignore"):
        upward = np.where(
            np.isinf(low), 1.0, np.where(high > low, (mean - low) / (high - low), 0.0)
        )
    ends, masses = np.append(low, high), np.append(mass * (1 - upward), mass * upward)
    corners, which = np.unique(ends[np.isfinite(ends)], return_inverse=True)
    falling = mass[0] * (high[0] - mean[0]) if np.isinf(low[0]) else 0.0
    rising = mass[-1] * max(mean[-1] - low[-1], 1e-300) if np.isinf(high[-1]) else 0.0
    weights = np.bincount(which, masses[np.isfinite(ends)]).astype(float)
    # One corner may need two intervals, and many such coordinates would give too many means.
    means = (mean, mass) if count > 1 else (np.array([mass @ mean]), np.ones(1))
    return _Line(means, (corners, weights), (float(falling), float(rising)))


def _intervals(marginal: Marginal, corners: int) -> tuple[Floats, Floats]:
    """Splits the interval with the most spread at its mean, until there are enough corners."""
    low, high = np.array(marginal.support)[:, None]
    while True:
        mass, mean, excess, _ = marginal.moments(low, high)
        ends = np.union1d(low, high)
        if np.isfinite(ends).sum() >= corners or not (excess > 1e-13 * np.abs(mean)).any():
            return low, high
        at = int((mass * excess).argmax())
        end, start = marginal.cut(*(one[at : at + 1] for one in (low, high, mean)))
        low, high = np.insert(low, at + 1, start), np.insert(high, at, end)
