"""Whether a solution meets its rows, so that its cost is an upper bound.

A row's error is a share of the size of its terms (Oettli and Prager, 1964). So `y <= 1e8 * x` holds
at `x = 0` only if `y` is exactly zero.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.constraints import Constraints
from pyomo_sd.engine.check.duality import without_noise
from pyomo_sd.engine.kernel.state import ROUNDING

_TINY = np.finfo(float).tiny


class Checked(NamedTuple):
    """A solution within its bounds, and the greatest of its rows' errors."""

    x: Floats
    error: float


def relative_errors(
    activity: Floats, sizes: Floats | float, lower: Floats, upper: Floats
) -> Floats:
    """By how much each activity misses its limits, as a share of its terms and that limit."""
    nearest = np.minimum(np.maximum(activity, lower), upper)
    return np.asarray(np.abs(activity - nearest) / (sizes + np.abs(nearest) + _TINY))


def row_errors(constraints: Constraints, x: Floats) -> Floats:
    activity, sizes = constraints.activities(x)
    limits = constraints.row_lower, constraints.row_upper
    return relative_errors(activity, sizes + constraints.side_sizes, *limits)


def checked(constraints: Constraints, x: Floats) -> Checked:
    """A solver's solution put within its bounds, and rid of noise unless the rows need that."""
    found = []
    for candidate in (without_noise(x), x):
        inside = np.minimum(np.maximum(candidate, constraints.lower), constraints.upper)
        found.append(Checked(inside, float(row_errors(constraints, inside).max(initial=0.0))))
        if found[-1].error <= ROUNDING:
            break
    return min(found, key=lambda one: one.error)
