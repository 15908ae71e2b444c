"""The direction in which the recourse cost bends most, for Sobol points to be aligned with.

Where a resource is pooled, the cost turns on a sum of many parameters. Sobol points are even in
each parameter but not in such a sum, unless it is given a coordinate of its own.
"""

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.uncertainty.sampling import Purpose, Stream

_FEWEST_DIMENSIONS, _MOST_DIMENSIONS = 6, 2000
# The outcomes whose duals are examined: so many outcomes times nonzeros, within these limits.
_WORK, _FEWEST, _MOST = 10**6, 32, 256
# The direction must hold this share of the slopes' variance, and no one coordinate more of it.
_DOMINANT, _SPREAD = 0.5, 0.4


def main_axis(context: Context, point: Floats) -> Floats | None:
    """A unit vector in the normal scores of the sampler's coordinates. None if none stands out."""
    form, streams, distribution = context.form, context.streams, context.streams.distribution
    is_plain = form.shares_duals and not (form.has_integer_recourse or context.is_large)
    is_inverted = not (distribution.has_sampler or distribution.is_costly)
    is_moderate = _FEWEST_DIMENSIONS <= distribution.dimension <= _MOST_DIMENSIONS
    if not (streams.scheme == "sobol" and is_plain and is_inverted and is_moderate):
        return None
    count = int(np.clip(_WORK // form.size, _FEWEST, _MOST))
    parameters = Stream(distribution, "iid", streams.rng(Purpose.CENTRE, 4)).draw(count)
    values, duals = context.oracle.solve(point, form.deviations(parameters))
    if not np.isfinite(values).all():
        return None
    slopes = (duals.response * point[form.entry_column]) @ _sensitivities(context).T
    _, sizes, directions = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)
    axis, is_bent = directions[0], sizes[0] > 1e-6 * np.linalg.norm(slopes)
    if is_bent and sizes[0] ** 2 >= _DOMINANT * (sizes @ sizes) and (axis**2).max() <= _SPREAD:
        return np.asarray(axis * np.sign(axis[np.abs(axis).argmax()]))
    return None


def _sensitivities(context: Context) -> Floats:
    """How each entry (column) moves as each coordinate (row) goes from score -1 to score 1."""
    distribution, unused = context.streams.distribution, context.streams.rng(Purpose.CENTRE)
    low, high = (
        context.form.deviations(distribution.draw(special.ndtr(scores), unused))
        for scores in (-np.eye(distribution.dimension), np.eye(distribution.dimension))
    )
    return high - low
