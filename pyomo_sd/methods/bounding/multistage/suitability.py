"""Whether sequential bounding is the method to choose for a program of many stages."""

from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.bounding.multistage.axes import Axes
from pyomo_sd.methods.bounding.multistage.stagewise.states import states_of
from pyomo_sd.methods.bounding.support.coordinates import Unsuited
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.runtime.run import Run

# Up to here the tree's bounds alone may close the gap.
_FEW_STAGES = 5
# The stagewise bounds go further, but their work grows quickly with the states and the corners.
# These sizes are a little above those of `benchmarks/semiconductor_bounds.py`.
_STAGEWISE_STAGES, _FEW_STATES, _FEW_CORNERS = 12, 8, 8


def is_likely_to_close(periods: Periods) -> bool:
    """Whether its certain bounds are likely to meet in a reasonable time."""
    if periods.count <= _FEW_STAGES:
        return True
    if periods.count > _STAGEWISE_STAGES:
        return False
    try:
        axes, stages = TreeContext(periods, Run()).cached(Axes), range(2, periods.count + 1)
        corners = max(axes.listed.most_outcomes(t) * 2 ** len(axes[t]) for t in stages)
        states = states_of(periods, axes) if corners <= _FEW_CORNERS else None
    except Unsuited:
        return False
    return states is not None and states.widest <= _FEW_STATES
