"""Continuous distributions whose partial moments have a closed form."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats


@dataclass(frozen=True)
class Law:
    """`location + scale * standard`, where the standard variable is cut to `[low, high]`.

    The standard uniform lies in [0, 1]. `shape` is the gamma's, or the lognormal's sigma.
    """

    name: Literal["uniform", "normal", "lognormal", "gamma"]
    location: float = 0.0
    scale: float = 1.0
    shape: float = math.nan
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_truncated(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def standard_support(self) -> tuple[float, float]:
        low = -math.inf if self.name == "normal" else 0.0
        return max(self.low, low), min(self.high, 1.0 if self.name == "uniform" else math.inf)

    def quantiles(self, levels: Floats) -> Floats:
        """A truncated normal's quantiles. Each half comes from its own tail, to avoid rounding."""
        mass = _normal_mass(np.array(self.low), np.array(self.high))
        below, above = (
            special.ndtr(self.low) + levels * mass,
            special.ndtr(-self.high) + (1 - levels) * mass,
        )
        standard = special.ndtri(np.minimum(below, above)) * np.where(below < above, 1.0, -1.0)
        return np.asarray(self.location + self.scale * np.clip(standard, self.low, self.high))

    def partial_moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The integrals of 1 and of the standard variable over intervals, before any truncation."""
        if self.name == "uniform":
            return high - low, (high - low) * (high + low) / 2
        if self.name == "normal":
            density = np.exp(-0.5 * np.square([low, high])) / math.sqrt(2 * math.pi)
            return _normal_mass(low, high), density[0] - density[1]
        shape = self.shape
        if self.name == "gamma":
            return _gamma_mass(shape, low, high), shape * _gamma_mass(shape + 1, low, high)
        with np.errstate(divide="ignore"):
            low, high = np.log(low) / shape, np.log(high) / shape
        moment = math.exp(shape**2 / 2) * _normal_mass(low - shape, high - shape)
        return _normal_mass(low, high), moment


def _normal_mass(low: Floats, high: Floats) -> Floats:
    """The standard normal's probability of an interval, mirrored in the upper tail for accuracy."""
    side = np.where(low > 0, -1.0, 1.0)
    return np.asarray(side * (special.ndtr(side * high) - special.ndtr(side * low)))


def _gamma_mass(shape: float, low: Floats, high: Floats) -> Floats:
    below = special.gammainc(shape, high) - special.gammainc(shape, low)
    above = special.gammaincc(shape, low) - special.gammaincc(shape, high)
    return np.where(low > shape, above, below)
