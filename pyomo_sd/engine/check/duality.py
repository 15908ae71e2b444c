"""Lower bounds and proofs of infeasibility from any duals, however wrong.

A. Neumaier and O. Shcherbina, Safe bounds in linear and mixed-integer linear programming,
Mathematical Programming 99, 2004.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.constraints import Constraints
from pyomo_sd.engine.kernel.state import NOISE, ROUNDING


class DualBound(NamedTuple):
    """No feasible solution costs less than `value`, as these duals prove."""

    value: float
    duals: Floats
    reduced: Floats  # zero where it is only rounding error
    size: float  # of the terms in `value`


def without_rounding(reduced: Floats, sizes: Floats) -> Floats:
    """Reduced costs, less those that are only the rounding error of terms of these sizes."""
    return np.where(np.abs(reduced) <= ROUNDING * sizes, 0.0, reduced)


def clean_product(left: Floats, right: Floats) -> Floats:
    """A matrix product, with zero where a sum cancels. What rounding leaves fails the check."""
    return without_rounding(left @ right, np.abs(left) @ np.abs(right))


def without_noise(values: Floats) -> Floats:
    """With zero for those that are too small beside the largest to be told from it."""
    sizes = np.abs(values)
    return np.where(sizes > NOISE * sizes.max(axis=-1, keepdims=True, initial=0.0), values, 0.0)


def least_terms(reduced: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each reduced cost at the worst end of its variable's range; minus infinity if it has none."""
    return reduced * np.where(reduced > 0, lower, np.where(reduced == 0, 0.0, upper))


def dual_bound(cost: Floats, constraints: Constraints, duals: Floats) -> DualBound:
    """The Lagrangian's least value over the variables' bounds.

    A dual whose row has no limit on that side is repaired to zero.
    """
    sides = np.where(duals > 0, constraints.row_lower, constraints.row_upper)
    has_no_limit = np.isinf(sides)
    sides[has_no_limit], duals = 0.0, np.where(has_no_limit, 0.0, duals)
    prices, sizes = constraints.prices(duals)
    reduced = without_rounding(cost - prices, np.abs(cost) + sizes)
    terms = least_terms(reduced, constraints.lower, constraints.upper)
    size = np.abs(terms).sum() + np.abs(duals) @ (np.abs(sides) + constraints.side_sizes)
    return DualBound(float(terms.sum() + duals @ sides), duals, reduced, float(size))


def farkas_proof(constraints: Constraints, ray: Floats) -> DualBound | None:
    """The ray's violation, if it proves that no solution is feasible."""
    for candidate in (ray, without_noise(ray)):
        found = dual_bound(np.zeros(len(constraints.lower)), constraints, candidate)
        if found.value > ROUNDING * found.size:
            return found
    return None
