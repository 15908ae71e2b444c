"""SD's master: the cuts' maximum plus a proximal term, over the region."""

from dataclasses import dataclass

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.solvers.quadratic import minimize, project

# How much steeper than any cut the height's own unit is.
_HEIGHT_UNIT = 10.0


@dataclass(frozen=True)
class Step:
    candidate: Floats
    multipliers: Floats  # one for each cut, summing to one
    weight: float  # the proximal weight for which these are exactly optimal


def proximal_step(region: Region, cuts: Floats, incumbent: Floats, weight: float) -> Step | None:
    """The next candidate: the minimum of the cuts plus the proximal term.

    Solved as a projection, on which DAQP is reliable; None if no solver succeeds.

    Giving the height variable a slight curvature makes it one. The answer is then the exact
    proximal step for a weight at most 1% larger.
    """
    values, slopes = cuts @ incumbent, cuts[:, 1:]
    unit = _HEIGHT_UNIT * max(float(np.sqrt((slopes**2).sum(axis=1).max())), 1e-9)
    rows = np.column_stack([slopes / unit, np.full(len(cuts), -1.0)])
    constraints = region.constraints(rows, (values.max() - cuts[:, 0]) / unit)
    target = np.append(incumbent[1:], -unit / weight)
    found = project(target, constraints) or minimize(np.ones(len(target)), -target, constraints)
    if found is None:
        return None
    multipliers = np.maximum(found.multipliers[-len(cuts) :], 0)
    total = multipliers.sum()
    if not total > 0:
        return None
    return Step(region.point(found.x), multipliers / total, unit / total)
