"""How far below the incumbent's value the level method sets its next level."""

import math

import numpy as np

from pyomo_sd.arrays import Floats

_DEPTH = 0.4
_KEPT = 0.98
# The first step's length, as a share of the point's.
_FIRST_LENGTH = 0.01
# It stops waiting for a bound after so many steps, or once the stride has grown so many times over,
# as it does where the problem is unbounded.
_STEPS_WITHOUT_BOUND, _RUNAWAY = 100, 2.0**12
# The stride's factor after a step that kept this share of its promise, gained, or did not.
_MOSTLY_KEPT, _FACTORS = 0.7, (2.0, 1.2, 0.5)
_LEAST_DEPTH, _DEPTH_OF_STRIDE = 0.01, 0.5  # a stride lies between these shares of the gap


class Steps:
    """A share of the gap, which doubles for as long as the cuts' promises are kept."""

    def __init__(self, depth: float = _DEPTH) -> None:
        self._depth = self._last_depth = self._usual = depth

    def descent(self, gap: float, point: Floats, cuts: Floats) -> float:
        self._last_depth, self._depth = self._depth, self._usual
        return self._last_depth * gap

    def learn(self, gained: float, promised: float) -> None:
        if gained >= _KEPT * promised:
            self._depth = min(2 * self._last_depth, 1.0)

    def may_wait_for_bound(self) -> bool:
        """Whether it can take one more step while the cuts have no minimum."""
        return False


class ShortSteps(Steps):
    """For many variables or dear outcomes, where a long step costs many pivots.

    The descent is held to a stride, however far off the lower bound is. That grows while the cuts'
    promises are kept, and shrinks when a step gains nothing.
    """

    def __init__(self, may_wait: bool) -> None:
        super().__init__(_DEPTH / 2)
        self._stride = self._first_stride = math.inf
        self._waits = 0 if may_wait else _STEPS_WITHOUT_BOUND

    def descent(self, gap: float, point: Floats, cuts: Floats) -> float:
        if math.isinf(self._stride):
            slope = np.linalg.norm(cuts[(cuts @ point).argmax(), 1:])
            self._stride = float(_FIRST_LENGTH * slope * np.linalg.norm(point)) or 1.0
            self._first_stride = self._stride
        deepest = max(super().descent(gap, point, cuts), _DEPTH_OF_STRIDE * gap)
        return min(deepest, max(self._stride, 0 if math.isinf(gap) else _LEAST_DEPTH * gap))

    def learn(self, gained: float, promised: float) -> None:
        super().learn(gained, promised)
        self._stride = promised * _FACTORS[int(gained < _MOSTLY_KEPT * promised) + int(gained <= 0)]

    def may_wait_for_bound(self) -> bool:
        self._waits += 1
        return self._waits <= _STEPS_WITHOUT_BOUND and self._stride <= _RUNAWAY * self._first_stride
