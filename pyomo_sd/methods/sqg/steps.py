"""The step-size rules of the quasi-gradient method, and its projection."""

import math
from typing import Protocol

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.solvers.quadratic import Constraints, project

# The first step, as a share of the decision's size.
_FIRST_DISTANCE = 0.05
# The average weighs step k as k to this power.
_RECENCY = 4
# Before each test, the steps shrink to nothing over this share of their number, by this power.
_SHRINKING, _DECAY = 1 / 8, 3


class StepRule(Protocol):
    @property
    def answer(self) -> Floats: ...

    def step(self, point: Floats, gradient: Floats, iteration: int, test_at: int) -> Floats: ...


def _projected(context: Context, target: Floats, weights: Floats) -> Floats:
    """The region's nearest point, when each variable's distance is multiplied by its weight."""
    region = context.region
    clipped, own = region.point(target), region.polyhedron
    activity = own.matrix @ clipped[1:]
    if ((own.row_lower <= activity) & (activity <= own.row_upper)).all():
        return clipped
    rows, lower, upper = region.constraints(np.empty((0, len(target))), np.empty(0))
    scales = np.append(weights, np.ones(rows.shape[0]))
    scaled = sparse.csr_array(rows / weights) if sparse.issparse(rows) else rows / weights
    found = project(target * weights, Constraints(scaled, lower * scales, upper * scales))
    return region.nearest(clipped) if found is None else region.point(found.x / weights)


class HarmonicSteps:
    """The paper's rule: steps of `size / k` in the user's own units, and the last point."""

    def __init__(self, context: Context, start: Floats, size: float) -> None:
        units = context.form.units
        self.answer, self._context = start, context
        self._sizes = size * abs(units.cost) / units.decision**2
        self._weights = units.decision / np.median(units.decision)

    def step(self, point: Floats, gradient: Floats, iteration: int, test_at: int) -> Floats:
        target = point[1:] - self._sizes / iteration * gradient
        self.answer = _projected(self._context, target, self._weights)
        return self.answer


class AveragedSteps:
    """Steps of the distance travelled over the root of the squared gradients' sum, averaged.

    That is the rule of Ivgi, Hinder and Carmon (2023), which has nothing to tune. At a kink their
    average stays about a step to the flatter side, so the last steps before a test shrink to
    nothing and are left out of it. They end much closer to a kink. The test takes the better point.
    """

    def __init__(self, context: Context, start: Floats) -> None:
        self.answer = self._start = start
        self._context, self._squares = context, 0.0
        self._distance = _FIRST_DISTANCE * (1 + float(np.linalg.norm(start[1:])))

    def step(self, point: Floats, gradient: Floats, iteration: int, test_at: int) -> Floats:
        self._distance = max(self._distance, float(np.linalg.norm(point - self._start)))
        length = min((test_at + 1 - iteration) / (_SHRINKING * test_at), 1.0) ** _DECAY
        if squares := self._squares + float(gradient @ gradient):
            size, before = length * self._distance / math.sqrt(squares), point
            point = _projected(self._context, point[1:] - size * gradient, np.ones(len(gradient)))
            # The part of a gradient that a constraint absorbs must not shorten later steps.
            if length == 1:
                self._squares += float(((point - before) ** 2).sum()) / size**2
        if length == 1:
            share = (1 + _RECENCY) / (iteration + _RECENCY)
            self.answer = self.answer + share * (point - self.answer)
        return point
