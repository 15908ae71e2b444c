"""The continuous distributions of an INDEP section, each given by two numbers."""

from functools import partial

import numpy as np
from scipy import special

from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.distributions import Family, Quantiles
from pyomo_sd.smps.lines import Line


def _uniform(low: float, high: float, uniforms: Floats) -> Floats:
    return low + (high - low) * uniforms


def _normal(mean: float, variance: float, uniforms: Floats) -> Floats:
    return mean + variance**0.5 * special.ndtri(uniforms)


def _lognormal(mean: float, variance: float, uniforms: Floats) -> Floats:
    with np.errstate(over="ignore"):  # an infinite draw is reported by name later
        return np.exp(_normal(mean, variance, uniforms))


def _gamma(scale: float, shape: float, uniforms: Floats) -> Floats:
    return scale * special.gammaincinv(shape, uniforms)


FAMILIES = {"UNIFORM": _uniform, "NORMAL": _normal, "LOGNORM": _lognormal, "GAMMA": _gamma}


def quantiles(
    family: str, first: float, second: float, line: Line, is_deviation: bool
) -> Quantiles:
    """`is_deviation` says that a normal's second number is not a variance."""
    if family == "UNIFORM" and first > second:
        raise line.error("UNIFORM takes the lower end and then the upper. Swap them.")
    if family in ("NORMAL", "LOGNORM") and second < 0:
        raise line.error(f"{family} takes a mean and a variance, which cannot be negative.")
    if family == "GAMMA" and min(first, second) <= 0:
        raise line.error("GAMMA takes a scale and a shape, which must be positive.")
    if is_deviation and family in ("NORMAL", "LOGNORM"):
        second *= second
    return Quantiles(partial(FAMILIES[family], first, second), 1, Family(family, first, second))
