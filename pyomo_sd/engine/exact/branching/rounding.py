"""A decision from the relaxation, by rounding one variable at a time and propagating that."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.kernel.propagation import make_system, narrow, trail_for
from pyomo_sd.engine.strengthening.lifted_rows import LONGEST_ROW


def rounded(context: Context, point: Floats, threshold: float) -> Floats:
    """A fraction of `threshold` or more goes up, unless that is infeasible. The surest go first."""
    region, form = context.region.polyhedron, context.form
    spacing = form.first_spacing
    limits, bounds = (region.row_lower, region.row_upper), (region.lower, region.upper)
    system = make_system(region.matrix, limits, bounds, spacing)
    trail = trail_for(system, LONGEST_ROW)
    integer = np.flatnonzero(spacing)
    parts = point[1 + integer] / spacing[integer] % 1
    doubts = np.where(parts >= threshold, (1 - parts) / (1 - threshold), parts / threshold)
    for j in integer[np.argsort(doubts, kind="stable")].tolist():
        if system.lower[j] < system.upper[j]:
            steps, part = divmod(
                min(max(point[1 + j], system.lower[j]), system.upper[j]) / spacing[j], 1
            )
            for value in spacing[j] * (steps + np.array([1, 0] if part >= threshold else [0, 1])):
                if narrow(system, trail, j, value, value):
                    break
    x = np.clip(point[1:], system.lower, system.upper)
    decision = context.region.mended(point := np.append(1.0, x))
    return context.region.nearest_decision(point) if decision is None else decision
