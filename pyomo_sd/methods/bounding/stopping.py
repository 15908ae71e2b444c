"""The stopping rule of sequential bounding on two stages."""

from pyomo_sd.engine.context import Context
from pyomo_sd.methods.bounding.options import BoundingOptions

_DEFAULT_GAP, _DEFAULT_GAP_IF_FEW = 1e-4, 1e-6


def default_gap(context: Context) -> float:
    return _DEFAULT_GAP_IF_FEW if context.is_enumerable else _DEFAULT_GAP


def target(context: Context, options: BoundingOptions, value: float) -> float:
    return options.allowed_gap(value, context.form.units.cost, default_gap(context))


def is_closed(context: Context, options: BoundingOptions, lower: float, upper: float) -> bool:
    """Whether these bounds on the optimum end the run."""
    return upper - lower <= target(context, options, upper)
