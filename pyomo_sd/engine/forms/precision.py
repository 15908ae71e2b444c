"""How far rounding can move a cost. A huge penalty multiplies the least violation."""

from collections.abc import Callable

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm, StandardForm
from pyomo_sd.engine.kernel.state import PRIMAL_TOLERANCE
from pyomo_sd.errors import UnsupportedError

_RELATIVE_ERROR = 1e-6
_FINEST_TOLERANCE = 1e-13
_VISIBLE_COST, _NEGLIGIBLE_SHARE, _LEAST_CHANCE = 1e-4, 1e-7, 1e-12


def primal_tolerance(form: RecourseForm) -> float:
    small, large = _cost_sizes(form)
    return float(np.clip(_RELATIVE_ERROR * small / large, _FINEST_TOLERANCE, PRIMAL_TOLERANCE))


def blur(form: RecourseForm, value: float, tolerance: float) -> float:
    """The share by which violations within the tolerance could change this objective value."""
    small, large = _cost_sizes(form)
    return tolerance * large / max(abs(value), small)


def _cost_sizes(form: RecourseForm) -> tuple[float, float]:
    costs = np.abs(np.append(form.first_cost[1:], form.recourse_cost))
    costs = costs[costs > 0] if costs.any() else np.ones(1)
    return float(np.quantile(costs, 0.1, method="lower")), float(costs.max())


def zoom_for(form: StandardForm, chances: Floats, sizes: Callable[[Ints], Floats]) -> float:
    """What to multiply an extensive form's costs by, so that none that matter are lost.

    `sizes` has, for some scenarios, the most by which their numbers depart from the usual.
    """
    rare = np.flatnonzero(chances * len(chances) < _VISIBLE_COST)
    if not len(rare):
        return len(chances)
    rarities, shares = chances[rare], chances[rare] * np.maximum(sizes(rare), 1.0)
    if (least := rarities[shares > _NEGLIGIBLE_SHARE].min(initial=1.0)) < _LEAST_CHANCE:
        raise UnsupportedError(
            f"An outcome of probability {least:.2g} is large enough to matter, and an extensive "
            "form cannot weigh one so rare. Truncate the distribution."
        )
    # A cost or a coefficient that departs is multiplied by some quantity.
    shares *= 1.0 if form.is_bounded_alike else _largest_quantity(form)
    least = max(rarities[shares > _NEGLIGIBLE_SHARE].min(initial=1.0), _LEAST_CHANCE)
    return max(float(_VISIBLE_COST / least), len(chances))


def _largest_quantity(form: StandardForm) -> float:
    limits = (*form.first.bounds_with_slacks(), *form.recourse.bounds_with_slacks())
    sizes = np.abs(np.concatenate([*limits, form.linking.data]))
    return float(sizes[np.isfinite(sizes)].max(initial=1.0))
