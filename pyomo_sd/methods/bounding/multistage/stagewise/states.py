"""What one stage hands on to the next: the variables and the parameters that are still in use."""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.bounding.multistage.axes import Axes
from pyomo_sd.uncertainty.formula import Slopes, Term, parameters_in

MOST_STATES = 100


class Carried(NamedTuple):
    """A right-hand side's slope in an earlier stage's parameter."""

    position: int
    parameter: int
    slope: Term


class States:
    """Each stage's state variables: columns of the point, the constant first, then parameters."""

    def __init__(self, periods: Periods, carried: dict[int, list[Carried]]) -> None:
        self.carried, size = carried, len(periods.names)
        self.units = np.where(periods.typical[1] > 0, periods.typical[1], 1.0)  # of parameters
        born = np.append(periods.stage_of, periods.process.parameter_stages)
        last_use = np.zeros(len(born), int)
        for stage in range(1, periods.count + 1):
            last_use[periods[stage].column] = stage
            last_use[[size + one.parameter for one in carried[stage]]] = stage
        last_use[0] = periods.count + 1
        stages = range(1, periods.count + 2)
        self._members = {t: np.flatnonzero((born < t) & (last_use >= t)) for t in stages}
        self.widest = max(map(len, self._members.values()))

    def entering(self, stage: int) -> Ints:
        return self._members[stage]

    def ranges(self, stage: int, levels: Floats, support: Floats) -> Floats:
        return np.hstack([levels, support / self.units])[:, self.entering(stage)]


def states_of(periods: Periods, axes: Axes) -> States | None:
    """The state variables. None unless the stages are independent and the cost convex in them."""
    stages = range(2, periods.count + 1)
    if periods.process.is_given_as_tree or not all(axes[t].convex.all() for t in stages):
        return None
    carried = {}
    for stage, slopes in axes.slopes.items():
        if (own := _carried(periods, stage, slopes)) is None:
            return None
        carried[stage] = own
    states = States(periods, carried)
    return states if states.widest <= MOST_STATES else None


def _carried(periods: Periods, stage: int, slopes: dict[int, Slopes]) -> list[Carried] | None:
    period, revealed, found = periods[stage], periods.process.parameter_stages, []
    for position, rises in slopes.items():
        for parameter in sorted(k for k in rises if revealed[k] < stage):
            rise = rises[parameter]
            if period.column[position] or rise is None:
                return None
            if any(revealed[k] < stage for k in parameters_in(rise)):
                return None
            found.append(Carried(position, parameter, rise))
    return found
