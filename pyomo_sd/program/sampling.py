"""Streams of outcomes. Each is named by the seed and a key, and is independent of all others."""

import enum
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.distributions import JointDistribution
from pyomo_sd.program.errors import UnsupportedError

Points = Callable[[int], Floats]

SOBOL_DIMENSIONS = 21201
_SOBOL_BITS = 30
_EDGE = 2.0**-53


class Purpose(enum.IntEnum):
    """The first part of every key, so that no two uses share outcomes."""

    CENTRE = 0
    PILOT = 1
    REPLICATION = 2
    EVALUATION = 3
    BOOTSTRAP = 4
    USER_EVALUATION = 5


def _independent(dimension: int, rng: np.random.Generator) -> Points:
    return lambda count: rng.random((count, dimension))


def _antithetic(dimension: int, rng: np.random.Generator) -> Points:
    def points(count: int) -> Floats:
        half = rng.random(((count + 1) // 2, dimension))
        return np.stack([half, 1 - half], axis=1).reshape(-1, dimension)[:count]

    return points


def _latin_hypercube(dimension: int, rng: np.random.Generator) -> Points:
    from scipy.stats import qmc  # slow to import, and enumeration never needs it

    return qmc.LatinHypercube(dimension, rng=rng).random


def _sobol(dimension: int, rng: np.random.Generator) -> Points:
    from scipy.stats import qmc

    if dimension > SOBOL_DIMENSIONS:
        raise UnsupportedError(
            f"Sobol sampling takes at most {SOBOL_DIMENSIONS} independent parameters, and the "
            f"problem has {dimension}. Use sampling='lhs'."
        )
    engine = qmc.Sobol(dimension, bits=_SOBOL_BITS, rng=rng)

    def points(count: int) -> Floats:
        with warnings.catch_warnings():
            # Any count is unbiased; a power of two is merely the most even.
            warnings.filterwarnings("ignore", "The balance properties")
            return engine.random(count) + 2.0 ** -(_SOBOL_BITS + 1)

    return points


SCHEMES: dict[str, Callable[[int, np.random.Generator], Points]] = {
    "sobol": _sobol,
    "lhs": _latin_hypercube,
    "antithetic": _antithetic,
    "iid": _independent,
}


class Stream:
    """Successive draws of the parameters. Each row, on its own, has the true distribution."""

    def __init__(
        self, distribution: JointDistribution, scheme: str, rng: np.random.Generator
    ) -> None:
        self._distribution = distribution
        self._rng = rng
        make_points = SCHEMES[scheme] if distribution.dimension else _independent
        self._points = make_points(distribution.dimension, rng)

    def draw(self, count: int) -> Floats:
        uniforms = np.clip(self._points(count), _EDGE, 1 - _EDGE)
        return self._distribution.draw(uniforms, self._rng)


@dataclass(frozen=True)
class Streams:
    """The source of all randomness in one run."""

    distribution: JointDistribution
    scheme: str
    seed: int

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def open(self, *key: int) -> Stream:
        return Stream(self.distribution, self.scheme, self.rng(*key))
