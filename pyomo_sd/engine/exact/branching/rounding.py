"""A decision from the relaxation, by rounding one variable at a time and propagating that."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.kernel.probing.propagation import make_domain, narrow
from pyomo_sd.engine.strengthening.lifted_rows import as_system


def rounded(context: Context, point: Floats, threshold: float) -> Floats:
    """A fraction of `threshold` or more goes up, unless that is infeasible. The surest go first."""
    region, form = context.region.polyhedron, context.form
    spacing = form.first_spacing
    system, domain = as_system(region, spacing)[0], make_domain(region.lower, region.upper)
    integer = np.flatnonzero(spacing)
    parts = point[1 + integer] / spacing[integer] % 1
    doubts = np.where(parts >= threshold, (1 - parts) / (1 - threshold), parts / threshold)
    for j in integer[np.argsort(doubts, kind="stable")].tolist():
        if domain.lower[j] < domain.upper[j]:
            steps, part = divmod(
                min(max(point[1 + j], domain.lower[j]), domain.upper[j]) / spacing[j], 1
            )
            for value in spacing[j] * (steps + np.array([1, 0] if part >= threshold else [0, 1])):
                if narrow(system, domain, j, value, value):
                    break
    x = np.clip(point[1:], domain.lower, domain.upper)
    decision = context.region.mended(point := np.append(1.0, x))
    return context.region.nearest_decision(point) if decision is None else decision
