"""The stopping rule of the quasi-gradient method."""

import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import batch_costs
from pyomo_sd.uncertainty.sampling import Purpose

_FIRST_TEST = 256
# The steps have settled once doubling their number changes the cost by less than this share.
_SETTLED = 1e-3
# An average is less noisy than the last point, which must beat it by this part of that share.
_CLEAR = 0.25
_TEST_OUTCOMES = 4096


def next_test(done: int, asked: int | None) -> int:
    if asked is None:
        return max(2 * done, _FIRST_TEST)
    return asked if done else (asked + 1) // 2


class Tests:
    """Comparisons of points on common outcomes. `answer` is the point that the last one chose."""

    def __init__(self, context: Context, start: Floats) -> None:
        self.answer, self._context, self._start = start, context, start
        self._size = _TEST_OUTCOMES // (8 if context.streams.distribution.is_costly else 1)
        self._is_first = True

    def has_settled(self, average: Floats, last: Floats) -> bool:
        """Whether the better of these points costs about the same as the last test's answer.

        Steps that are too long can land twice on one bad point, so the start must be no better.
        """
        earlier, is_first, self._is_first = self.answer, self._is_first, False
        self.answer, (cost, allowed) = average, self._cost(average)
        if last is not average and (other := self._cost(last))[0] < cost - _CLEAR * allowed:
            self.answer, (cost, allowed) = last, other
        return (
            not is_first
            and abs(cost - self._cost(earlier)[0]) <= allowed
            and cost <= self._cost(self._start)[0] + 10 * allowed
        )

    def _cost(self, point: Floats) -> tuple[float, float]:
        """Infinite if some outcome has no recourse. With it, the change that counts as none."""
        context, size = self._context, self._size
        points = [context.region.nearest(point)]
        costs = batch_costs(context, points, size, Purpose.SCREENING, kept=size)[0]
        if costs.failures:
            return math.inf, 0.0
        mean, values = float(costs.means[0]), np.concatenate([own for own, _ in costs.kept])[:size]
        return mean, _SETTLED * max(abs(mean), float(values.std()) / 10)
