"""The continuous distributions of an INDEP section, each given by two numbers."""

import math
from functools import partial

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats
from pyomo_sd.smps.lines import Line
from pyomo_sd.uncertainty.distributions import Quantiles
from pyomo_sd.uncertainty.laws import Law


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
    """An INDEP line's distribution. `is_deviation` says how to read a normal's spread."""
    if family == "UNIFORM" and first > second:
        raise line.error("UNIFORM takes the lower end and then the upper. Swap them.")
    if family in ("NORMAL", "LOGNORM") and second < 0:
        raise line.error(f"{family} takes a mean and a variance, which cannot be negative.")
    if family == "GAMMA" and min(first, second) <= 0:
        raise line.error("GAMMA takes a scale and a shape, which must be positive.")
    if is_deviation and family in ("NORMAL", "LOGNORM"):
        second *= second
    return Quantiles(partial(FAMILIES[family], first, second), 1, (_law(family, first, second),))


def _law(family: str, first: float, second: float) -> Law:
    if family == "UNIFORM":
        return Law("uniform", first, second - first)
    if family == "GAMMA":
        return Law("gamma", scale=first, shape=second)
    if family == "NORMAL":
        return Law("normal", first, math.sqrt(second))
    median = math.exp(min(first, 700))  # an infinite draw is reported by name later
    return (
        Law("lognormal", scale=median, shape=math.sqrt(second))
        if second
        else Law("normal", median, 0.0)
    )


def as_family(law: Law, offset: float, slope: float) -> tuple[str, float, float, str, float] | None:
    """`offset + slope * law` as a family, its two numbers, a mode, and the core's number."""
    location, scale = offset + slope * law.location, slope * law.scale
    if law.is_truncated:
        return None
    if law.name == "normal" or scale == 0:
        return "NORMAL", location, scale**2, "", location
    if law.name == "uniform":
        return (
            "UNIFORM",
            location + min(scale, 0),
            location + max(scale, 0),
            "",
            location + scale / 2,
        )
    if scale < 0 and location:
        return None
    mode, core = ("MULTIPLY", -1.0) if scale < 0 else ("ADD", location)
    if law.name == "gamma":
        return "GAMMA", abs(scale), law.shape, mode, core
    return "LOGNORM", math.log(abs(scale)), law.shape**2, mode, core
