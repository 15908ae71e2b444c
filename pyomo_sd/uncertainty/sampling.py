"""Streams of outcomes. Each is named by the seed and a key, and is independent of all others."""

import enum
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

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
    FEASIBILITY = 15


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


class Drawn(NamedTuple):
    """A part of a weighted sample."""

    parameters: Floats
    weights: Floats
    is_rare: bool


class Stream:
    """Successive draws of the parameters."""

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
        """Outcomes that each have the true distribution. The rare ones are left to chance."""
        return self._outcomes(self._points(count))

    def sample(self, count: int) -> tuple[Floats, Floats]:
        """`count` usual outcomes and then all the rare ones, with weights that leave no bias."""
        parameters, weights, _ = zip(*self.parts(count, lambda n: [slice(0, n)]), strict=True)
        if len(weights) == 1:
            return parameters[0], weights[0]
        return np.vstack(parameters), np.concatenate(weights)

    def parts(self, count: int, divide: Callable[[int], Iterable[slice]]) -> Iterator[Drawn]:
        """As `sample`, in the parts into which `divide` cuts a number of outcomes."""
        strata = self._distribution.strata
        for part in divide(count):
            points = strata.usual(self._points(part.stop - part.start))
            weights = np.full(len(points), strata.usual_probability / count)
            yield Drawn(self._outcomes(points), weights, False)
        each = strata.draws_each(count)
        for part in divide(each * len(strata)) if strata else ():
            points, weights = strata.rare(self._points(part.stop - part.start), part.start, each)
            yield Drawn(self._outcomes(points), weights, True)

    def _outcomes(self, points: Floats) -> Floats:
        self.counts.append(len(points))
        return self._distribution.draw(np.clip(points, _EDGE, 1 - _EDGE), self._rng)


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
    # The parameters of outcomes that came from a search, and so are in no stream.
    searched: list[Floats] = field(default_factory=list)

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def open(self, *key: int) -> Stream:
        stream = self._stream(key)
        self.history[key] = stream.counts
        return stream

    def replay(self) -> Iterator[Floats]:
        """Draw as much again from each stream, the latest first, and with no strata."""
        for key in reversed(self.history):
            stream = self._stream(key)
            yield from map(stream.draw, self.history[key])

    def _stream(self, key: tuple[int, ...]) -> Stream:
        is_aligned = key[:1] in ((Purpose.PILOT,), (Purpose.REPLICATION,), (Purpose.EVALUATION,))
        axis = self.axis if is_aligned else None
        return Stream(self.distribution, self.scheme, self.rng(*key), axis)


def finite_version(streams: Streams, count: int) -> JointDistribution:
    """The distribution itself if it has no more than `count` outcomes, or else a sample of it.

    The sample is larger only if its rare outcomes alone would fill half of it.
    """
    distribution = streams.distribution
    if distribution.count is not None and distribution.count <= count:
        return distribution
    usual = max(distribution.strata.usual_within(count), -(-count // 2))
    sample = Table(*streams.open(Purpose.EXPORT).sample(usual))
    return JointDistribution([sample], distribution.names)


def sample_sets(
    distribution: JointDistribution, scheme: str, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Independent small samples, by set, outcome and parameter; and the weights, which all share.

    `shape` has the number of sets, and the number of usual outcomes in each.
    """
    (sets, count), strata, dimension = shape, distribution.strata, distribution.dimension
    points = strata.usual(point_sets(scheme, (sets, count, dimension), rng))
    weights = np.full(count, strata.usual_probability / count)
    if strata:
        each = strata.draws_each(count)
        uniforms = point_sets(scheme, (sets * len(strata), each, dimension), rng)
        rare, chances = strata.rare(uniforms.reshape(sets, -1, dimension), 0, each)
        points = np.clip(np.concatenate([points, rare], axis=1), _EDGE, 1 - _EDGE)
        weights = np.append(weights, chances)
    values = distribution.draw(points.reshape(sets * len(weights), dimension), rng)
    return values.reshape(sets, len(weights), -1), weights
