"""One coordinate's distribution, with its partial moments on many closed intervals at once."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty.distributions import Quantiles
from pyomo_sd.uncertainty.laws import Law

_TINY = np.finfo(float).tiny
MOST_COUNTS = 2**22
_LUMPED_MASS = 1e-15


class Moments(NamedTuple):
    mass: Floats
    mean: Floats
    excess: Floats  # the conditional mean of `max(value - mean, 0)`
    error: Floats  # how far those two may be off


class Marginal(Protocol):
    support: tuple[float, float]

    def moments(self, low: Floats, high: Floats) -> Moments: ...

    def excess_over(self, low: Floats, high: Floats, at: Floats) -> Floats:
        """The conditional mean of `max(value - at, 0)`, for a point of the interval."""

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        """Where the lower part of each interval ends, and where its upper part starts."""


class Continuous:
    """A continuous law, standardised, whose partial moments have a closed form."""

    def __init__(self, law: Law) -> None:
        self.support = law.standard_support
        self._law = law
        self._total = law.partial_moments(*np.array(self.support)[:, None])[0][0]

    def moments(self, low: Floats, high: Floats) -> Moments:
        mass, moment = self._law.partial_moments(low, high)
        mean = np.clip(moment / np.maximum(mass, _TINY), low, high)
        excess = np.minimum(self.excess_over(low, high, mean), (high - low) / 4)
        return Moments(np.maximum(mass, 0) / self._total, mean, excess, np.zeros(len(mean)))

    def excess_over(self, low: Floats, high: Floats, at: Floats) -> Floats:
        mass, (above, moment) = (
            self._law.partial_moments(low, high)[0],
            self._law.partial_moments(at, high),
        )
        return np.maximum(moment - at * above, 0) / np.maximum(mass, _TINY)

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        return at, at


class Atoms:
    """Finitely many values. An interval starts at one, and ends at one or at the support's end."""

    def __init__(self, values: Floats, probabilities: Floats, end: float = -math.inf) -> None:
        self._values, positions = np.unique(values, return_inverse=True)
        self.support = (float(self._values[0]), max(float(self._values[-1]), end))
        masses = np.bincount(positions, probabilities).astype(float)
        self._mass = _running_sums(masses)
        self._moment = _running_sums(masses * (self._values - self._values[0]))

    def moments(self, low: Floats, high: Floats) -> Moments:
        start, stop = (
            np.searchsorted(self._values, low),
            np.searchsorted(self._values, high, "right"),
        )
        mass, moment = self._sums(start, high)
        mean = self._values[0] + moment / np.maximum(mass, _TINY)
        # However rare a value is, rounding must not hide that the interval holds it.
        first, last = self._values.take([start, stop - 1], mode="clip")
        mean = np.clip(mean, np.nextafter(first, last), np.nextafter(last, first)).clip(low, high)
        excess = np.maximum(self.excess_over(low, high, mean), _TINY) * (last > first)
        return Moments(mass, mean, excess, np.zeros(len(mean)))

    def excess_over(self, low: Floats, high: Floats, at: Floats) -> Floats:
        mass, _ = self._sums(np.searchsorted(self._values, low), high)
        above, moment = self._sums(np.searchsorted(self._values, at, side="right"), high)
        excess = np.maximum(moment - (at - self._values[0]) * above, 0) / np.maximum(mass, _TINY)
        return np.asarray(excess, dtype=float)

    def _sums(self, start: Any, high: Floats) -> tuple[Any, Any]:
        stop = np.searchsorted(self._values, high, side="right")
        mass, moment = ((own[stop] - own[start]).sum(-1) for own in (self._mass, self._moment))
        return mass, moment

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        middle = np.searchsorted(self._values, at, side="right")
        middle = np.minimum(middle, np.searchsorted(self._values, high, side="right") - 1)
        return self._values[middle - 1], self._values[middle]


def _running_sums(terms: Floats) -> Floats:
    """Each as a sum and its rounding error (Knuth), so that a difference keeps a rare term."""
    sums = np.append(0.0, np.cumsum(terms))
    added = sums[1:] - sums[:-1]
    errors = (sums[:-1] - (sums[1:] - added)) + (terms - added)
    return np.column_stack([sums, np.append(0.0, np.cumsum(errors))])


def counts(factor: Quantiles) -> Atoms | None:
    """A distribution such as Poisson's, if its masses underflow within `MOST_COUNTS` values.

    The last atom stands for the far tail at its mean, which moves no bound by more than rounding.
    Its interval goes on to the support's end, so a recourse must exist there too.
    """
    assert factor.mass is not None
    start, end = factor.ends
    for length in (2**10, 2**16, MOST_COUNTS) if math.isfinite(start) else ():
        values = start + np.arange(length, dtype=np.float64)
        masses = factor.mass(values)
        if masses[-1] == 0 and abs(masses.sum() - 1) < 1e-9:
            is_far = np.cumsum(masses[::-1])[::-1] < _LUMPED_MASS
            is_far[np.flatnonzero(masses)[-1]] = True
            far = masses[is_far].sum()
            values = np.append(values[~is_far], masses[is_far] @ values[is_far] / far)
            return Atoms(values, np.append(masses[~is_far], far) / masses.sum(), end)
    return None
