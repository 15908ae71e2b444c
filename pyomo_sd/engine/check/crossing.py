"""Bounds that cross, which is evidence of a fault."""

from pyomo_sd.errors import NumericalError

# The share by which rounding error, and a decision's tolerance, may take one bound past the other.
_OVERLAP = 1e-7


def cross(lower: float, upper: float, negligible: float) -> bool:
    """Whether the lower bound passes the upper one by more than rounding error.

    `negligible` is the overlap that is allowed where the bounds are near zero.
    """
    return lower > upper + max(_OVERLAP * abs(upper), negligible)


def uncrossed(lower: float, upper: float, negligible: float) -> float:
    """The lower bound, brought down to an upper one that it does not `cross`."""
    if cross(lower, upper, negligible):
        raise NumericalError("A lower bound came out above the cost of a decision.")
    return min(lower, upper)
