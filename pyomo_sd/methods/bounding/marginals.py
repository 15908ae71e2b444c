"""One coordinate's distribution, asked about many closed intervals at once."""

from typing import NamedTuple, Protocol

import numpy as np

from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.laws import Law


class Moments(NamedTuple):
    mass: Floats
    mean: Floats
    excess: Floats  # the conditional mean of `max(value - mean, 0)`


class Marginal(Protocol):
    support: tuple[float, float]

    def moments(self, low: Floats, high: Floats) -> Moments: ...

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        """Where the lower part of each interval ends, and where its upper part starts."""


class Continuous:
    """The standard variable of a law."""

    def __init__(self, law: Law) -> None:
        self.support = law.standard_support
        self._law = law
        self._total = law.partial_moments(*np.array(self.support)[:, None])[0][0]

    def moments(self, low: Floats, high: Floats) -> Moments:
        mass, moment = self._law.partial_moments(low, high)
        divisor = np.maximum(mass, np.finfo(float).tiny)
        mean = np.clip(moment / divisor, low, high)
        mass_above, moment_above = self._law.partial_moments(mean, high)
        excess = np.clip((moment_above - mean * mass_above) / divisor, 0, (high - low) / 4)
        return Moments(np.maximum(mass, 0) / self._total, mean, excess)

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        return at, at


class Atoms:
    """Finitely many values. An interval starts and ends at one of them."""

    def __init__(self, values: Floats, probabilities: Floats) -> None:
        self._values, positions = np.unique(values, return_inverse=True)
        self.support = (float(self._values[0]), float(self._values[-1]))
        masses = np.bincount(positions, probabilities).astype(np.longdouble)
        # Extended precision keeps a rare value's mass in a difference of sums.
        self._mass = np.append(0, np.cumsum(masses))
        self._moment = np.append(0, np.cumsum(masses * (self._values - self._values[0])))

    def moments(self, low: Floats, high: Floats) -> Moments:
        start, stop = np.searchsorted(self._values, low), np.searchsorted(self._values, high) + 1
        mass = np.maximum(self._mass[stop] - self._mass[start], np.finfo(float).tiny)
        offset = (self._moment[stop] - self._moment[start]) / mass
        mean = np.clip((self._values[0] + offset).astype(float), low, high)
        middle = np.searchsorted(self._values, mean, side="right")
        above = (
            self._moment[stop]
            - self._moment[middle]
            - offset * (self._mass[stop] - self._mass[middle])
        )
        return Moments(mass.astype(float), mean, np.maximum(above / mass, 0).astype(float))

    def cut(self, low: Floats, high: Floats, at: Floats) -> tuple[Floats, Floats]:
        middle = np.searchsorted(self._values, at, side="right")
        middle = np.minimum(middle, np.searchsorted(self._values, high))
        return self._values[middle - 1], self._values[middle]
