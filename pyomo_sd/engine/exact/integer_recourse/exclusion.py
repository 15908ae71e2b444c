"""Cuts that single out one binary decision (Laporte and Louveaux, 1993)."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context


def is_binary(context: Context) -> bool:
    """Whether each first-stage variable has at most two values."""
    region, units = context.region, context.form.units.decision
    widths = (region.polyhedron.upper - region.polyhedron.lower) * units
    return bool((widths <= region.lattice.integer).all())


def indicator(context: Context, decision: Floats) -> Floats:
    """An affine function that is one at this decision, and at most zero at every other."""
    region, units = context.region.polyhedron, context.form.units.decision
    slopes = np.where(decision[1:] > region.lower, units, -units) * (region.lower < region.upper)
    return np.append(1 - slopes @ decision[1:], slopes)


def rule_out(context: Context, decision: Floats, outcome: Floats) -> None:
    """For a decision whose recourse in this outcome cannot be whole."""
    if is_binary(context):
        context.region.exclude(indicator(context, decision)[None], outcome[None], decision)
