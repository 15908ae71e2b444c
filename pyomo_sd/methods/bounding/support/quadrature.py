"""A continuous distribution with no closed form, whose means are integrated to a known error."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.methods.bounding.support.marginals import Moments
from pyomo_sd.uncertainty.distributions import Quantiles

# The quadrature's own estimate of its error is multiplied by this.
_CAUTION = 100
_TINY = np.finfo(float).tiny


class Integrated:
    """A marginal with numerically integrated moments, less its `location` and over its `scale`."""

    def __init__(self, factor: Quantiles) -> None:
        assert factor.tails is not None
        self._below, self._above = factor.tails
        low, left, self.location, right, high = factor.inverse_cdf(np.linspace(0, 1, 5)).tolist()
        self.scale = right - left
        self.support = ((low - self.location) / self.scale, (high - self.location) / self.scale)

    def moments(self, low: Floats, high: Floats) -> Moments:
        mass, pivot = self._mass(low, high), np.clip(0.0, low, high)
        rise, rise_error = self._integral(pivot, high, upward=True)
        fall, fall_error = self._integral(low, pivot, upward=False)
        divisor = np.maximum(mass, _TINY)
        mean = np.clip(pivot + (rise - fall) / divisor, low, high)
        excess, excess_error = self._integral(mean, high, upward=True)
        error = np.minimum((rise_error + fall_error + excess_error) / divisor, high - low)
        return Moments(mass, mean, np.minimum(excess / divisor, (high - low) / 4), error)

    def excess_over(self, low: Floats, high: Floats, at: Floats) -> Floats:
        return self._integral(at, high, upward=True)[0] / np.maximum(self._mass(low, high), _TINY)

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        return at, at

    def _mass(self, low: Floats, high: Floats) -> Floats:
        start, stop = self.location + self.scale * low, self.location + self.scale * high
        with np.errstate(all="ignore"):
            upper, lower = (
                self._above(start) - self._above(stop),
                self._below(stop) - self._below(start),
            )
        return np.maximum(np.where(low > 0, upper, lower), 0.0)

    def _integral(self, low: Floats, high: Floats, upward: bool) -> tuple[Floats, Floats]:
        """Of the mass between a point and one end, which is the mean distance from the other."""
        from scipy.integrate import tanhsinh

        def integrand(at: Floats, start: Floats, stop: Floats) -> Floats:
            return self._mass(at, stop) if upward else self._mass(start, at)

        with np.errstate(all="ignore"):
            found = tanhsinh(
                integrand, low, high, args=(low, high), minlevel=4, maxlevel=7, atol=1e-18
            )
        is_known = np.isfinite(found.integral) & np.isfinite(found.error)
        errors = np.where(is_known, _CAUTION * found.error + 1e-14 * found.integral, np.inf)
        return np.where(is_known, found.integral, 0.0), np.where(low < high, errors, 0.0)
