"""The stopping rule of the quasi-gradient method."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import batch_costs
from pyomo_sd.uncertainty.sampling import Purpose

_FIRST_TEST = 256
# The steps have settled once doubling their number changes the cost by less than this share.
_SETTLED = 1e-3
_TEST_OUTCOMES = 4096


def next_test(done: int, asked: int | None) -> int:
    if asked is None:
        return max(2 * done, _FIRST_TEST)
    return asked if done else (asked + 1) // 2


def has_settled(context: Context, start: Floats, earlier: Floats, later: Floats) -> bool:
    """Whether two points cost about the same on common outcomes.

    Steps that are too long can land twice on one bad point, so the start must be no better.
    """
    size = _TEST_OUTCOMES // (8 if context.streams.distribution.is_costly else 1)
    first, before, after = (
        batch_costs(context, [context.region.nearest(point)], size, Purpose.SCREENING, kept=size)[0]
        for point in (start, earlier, later)
    )
    if before.failures or after.failures:
        return False
    spread = float(np.concatenate([values for values, _ in after.kept]).std())
    allowed = _SETTLED * max(abs(after.means[0]), spread / 10)
    is_worse = not first.failures and after.means[0] > first.means[0] + 10 * allowed
    return bool(abs(after.means[0] - before.means[0]) <= allowed and not is_worse)
