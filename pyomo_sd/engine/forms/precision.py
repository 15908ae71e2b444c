"""Tolerances and scales that suit a program, so that few answers fail the check."""

from collections.abc import Callable

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm, StandardForm
from pyomo_sd.engine.kernel.state import PRIMAL_TOLERANCE

_RELATIVE_ERROR = 1e-6
_FINEST_TOLERANCE = 1e-13
_VISIBLE_COST, _NEGLIGIBLE_SHARE, _LEAST_CHANCE = 1e-4, 1e-7, 1e-12


def primal_tolerance(form: RecourseForm) -> float:
    """For the pivoting. A huge penalty multiplies the least violation."""
    costs = np.abs(np.append(form.first_cost[1:], form.recourse_cost))
    costs = costs[costs > 0] if costs.any() else np.ones(1)
    spread = np.quantile(costs, 0.1, method="lower") / costs.max()
    return float(np.clip(_RELATIVE_ERROR * spread, _FINEST_TOLERANCE, PRIMAL_TOLERANCE))


def zoom_for(form: StandardForm, chances: Floats, sizes: Callable[[Ints], Floats]) -> float:
    """What to multiply an extensive form's costs by, so that none that matter are lost.

    `sizes` has, for some scenarios, the most by which their numbers depart from the usual.
    """
    rare = np.flatnonzero(chances * len(chances) < _VISIBLE_COST)
    if not len(rare):
        return len(chances)
    rarities, shares = chances[rare], chances[rare] * np.maximum(sizes(rare), 1.0)
    # A cost or a coefficient that departs is multiplied by some quantity.
    shares *= 1.0 if form.is_bounded_alike else _largest_quantity(form)
    least = max(rarities[shares > _NEGLIGIBLE_SHARE].min(initial=1.0), _LEAST_CHANCE)
    return max(float(_VISIBLE_COST / least), len(chances))


def _largest_quantity(form: StandardForm) -> float:
    limits = (*form.first.bounds_with_slacks(), *form.recourse.bounds_with_slacks())
    sizes = np.abs(np.concatenate([*limits, form.linking.data]))
    return float(sizes[np.isfinite(sizes)].max(initial=1.0))
