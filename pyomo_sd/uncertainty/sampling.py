"""Streams of outcomes. Each is named by the seed and a key, and is independent of all others."""

import enum
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty.distributions import JointDistribution, Table
from pyomo_sd.uncertainty.sobol import BITS, ScrambledSobol

Points = Callable[[int], Floats]

_EDGE = 2.0**-53


class Purpose(enum.IntEnum):
    """The first part of every key, so that no two uses share outcomes."""

    CENTRE = 0
    PILOT = 1
    REPLICATION = 2
    EVALUATION = 3
    BOOTSTRAP = 4
    USER_EVALUATION = 5
    EXPORT = 6
    SCREENING = 7
    REGRET = 8
    STUDY = 9
    COMPARISON = 10
    SPREAD = 11
    TREE = 12
    SIMULATION = 13
    FRONTIER = 14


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


def _aligned(points: Points, axis: Floats) -> Points:
    """The first coordinate takes the place of the others' component along the axis.

    In normal scores that leaves them independent and standard, so each point is still uniform.
    """

    def aligned(count: int) -> Floats:
        scores = special.ndtri(np.clip(points(count), _EDGE, 1 - _EDGE))
        first, others = scores[:, 0], scores[:, 1:]
        return np.asarray(special.ndtr(others + np.outer(first - others @ axis, axis)))

    return aligned


SCHEMES: dict[str, Callable[[int, np.random.Generator], Points]] = {
    "sobol": ScrambledSobol,
    "lhs": _latin_hypercube,
    "antithetic": _antithetic,
    "iid": _independent,
}


def point_sets(scheme: str, shape: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """Independent sets of uniform points, by set, point and coordinate. For many small sets."""
    sets, count, dimension = shape
    points = rng.random(shape)
    if scheme == "antithetic":
        points[:, 1::2] = 1 - points[:, : count - 1 : 2]
    elif scheme == "lhs":
        points = (rng.random(shape).argsort(axis=1) + points) / count
    elif scheme == "sobol" and count > 1 and dimension:
        digits = (ScrambledSobol(dimension, rng)(count) * 2**BITS).astype(np.int64)
        shifts = rng.integers(2**BITS, size=(sets, 1, dimension))
        points = ((digits ^ shifts) + points) / 2**BITS
    return np.clip(points, _EDGE, 1 - _EDGE)


class Stream:
    """Successive draws of the parameters. Each row, on its own, has the true distribution."""

    def __init__(
        self,
        distribution: JointDistribution,
        scheme: str,
        rng: np.random.Generator,
        axis: Floats | None = None,
    ) -> None:
        self._distribution = distribution
        self.counts: list[int] = []
        self._rng = rng
        make_points = SCHEMES[scheme] if distribution.dimension else _independent
        points = make_points(distribution.dimension + (axis is not None), rng)
        self._points = points if axis is None else _aligned(points, axis)

    def draw(self, count: int) -> Floats:
        self.counts.append(count)
        uniforms = np.clip(self._points(count), _EDGE, 1 - _EDGE)
        return self._distribution.draw(uniforms, self._rng)


@dataclass(frozen=True)
class Streams:
    """The source of all randomness in one run."""

    distribution: JointDistribution
    scheme: str
    seed: int
    # The size of each draw from each stream, by key.
    history: dict[tuple[int, ...], list[int]] = field(default_factory=dict)
    # A direction, in normal scores, along which replications and evaluations are most even.
    axis: Floats | None = None

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def open(self, *key: int) -> Stream:
        stream = self._stream(key)
        self.history[key] = stream.counts
        return stream

    def replay(self, keys: Iterable[tuple[int, ...]] | None = None) -> Iterator[Floats]:
        """Draw again what these streams gave; by default all of them, the latest first."""
        for key in reversed(self.history) if keys is None else keys:
            stream = self._stream(key)
            yield from map(stream.draw, self.history[key])

    def _stream(self, key: tuple[int, ...]) -> Stream:
        is_aligned = key[:1] in ((Purpose.PILOT,), (Purpose.REPLICATION,), (Purpose.EVALUATION,))
        axis = self.axis if is_aligned else None
        return Stream(self.distribution, self.scheme, self.rng(*key), axis)


def finite_version(streams: Streams, count: int) -> JointDistribution:
    """The distribution itself if it has no more than `count` outcomes, or else a sample of it."""
    distribution = streams.distribution
    if distribution.count is not None and distribution.count <= count:
        return distribution
    sample = Table(streams.open(Purpose.EXPORT).draw(count), np.full(count, 1 / count))
    return JointDistribution([sample], distribution.names)
