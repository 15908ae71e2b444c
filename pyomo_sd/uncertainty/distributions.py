"""The joint distribution of the uncertain parameters, as a product of independent factors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.laws import Law
from pyomo_sd.uncertainty.rarity import RARE, has_power_tail, rare_quantiles, rare_rows
from pyomo_sd.uncertainty.strata import Strata

_PROBES = 64
# A count with no end is searched for rare values up to this quantile, if that is so few steps away.
_LAST_LEVEL, _MOST_STEPS = 1 - 1e-13, 10_000


class Factor(Protocol):
    """Some parameters that are drawn together, independently of all others."""

    @property
    def size(self) -> int:
        """How many parameters it gives."""

    @property
    def dimension(self) -> int:
        """How many uniform numbers one draw takes."""

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """One row of parameters for each row of `uniforms`."""


class Table:
    """Finitely many rows of values, each with its probability.

    A row that is a scenario has a path: the name of its node in each stage from the second on.
    """

    dimension = 1

    def __init__(
        self, values: Floats, probabilities: Floats, paths: Sequence[tuple[str, ...]] = ()
    ) -> None:
        possible = np.flatnonzero(probabilities > 0)
        # Stratified points help only when neighbouring rows are alike.
        order = self.given_rows = possible[np.argsort(values[possible].sum(axis=1), kind="stable")]
        self.paths = [paths[row] for row in order] if paths else []
        self.values = values[order]
        self.probabilities = probabilities[order] / probabilities.sum()
        self._thresholds = np.cumsum(self.probabilities)[:-1]

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    def row_name(self, row: int) -> str:
        """How the user knows this row, if by anything but its values."""
        return f"scenario {self.paths[row][-1]!r}" if self.paths else ""

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        return self.values[np.searchsorted(self._thresholds, uniforms[:, 0], side="right")]


@dataclass(frozen=True)
class Quantiles:
    """Independent parameters given by an inverse distribution function."""

    inverse_cdf: Callable[[Floats], Floats]
    size: int = 1
    laws: tuple[Law, ...] = ()  # one for each, where they have a closed form
    # The mass below a value and above it, where all share one continuous distribution.
    tails: tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]] | None = None
    # The mass at a value, where all share one distribution on whole steps from its least value.
    mass: Callable[[Floats], Floats] | None = None
    ends: tuple[float, float] = (-math.inf, math.inf)  # of that distribution's support

    @property
    def dimension(self) -> int:
        return self.size

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        return self.inverse_cdf(uniforms)


class CorrelatedNormal:
    """A multivariate normal, with its largest principal component on the first coordinate."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        variances, axes = np.linalg.eigh(covariance)
        self.mean = mean
        self.loadings = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1].T
        self.size = self.dimension = len(mean)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        from scipy.special import ndtri

        return self.mean + ndtri(uniforms) @ self.loadings


@dataclass(frozen=True)
class Sampler:
    """A user's function `(rng, n) -> array`. Its draws cannot be stratified."""

    function: Callable[[np.random.Generator, int], Any]
    size: int
    owner: str
    dimension = 0

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        count = len(uniforms)
        wanted = f"it must take (rng, n) and return numbers of shape (n, {self.size})"
        try:
            values = np.asarray(self.function(rng, count), dtype=float)
        except Exception as error:
            raise ModelError(f"The sampler of {self.owner} raised {error!r}; {wanted}.") from error
        if values.shape != (count, self.size) and (self.size, values.shape) != (1, (count,)):
            raise ModelError(
                f"The sampler of {self.owner} gave shape {values.shape} for n={count}; {wanted}."
            )
        return values.reshape(count, self.size)


class JointDistribution:
    """Independent factors side by side; `names` has one name for each parameter.

    `stages` says when each factor is revealed; by default in the second. A distribution `is_costly`
    if drawing an outcome takes far longer than solving it.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        names: Sequence[str],
        stages: Sequence[int] = (),
        is_costly: bool = False,
    ) -> None:
        self.stages = tuple(stages or [2] * len(factors))
        self.is_costly = is_costly
        self.factors = tuple(factors)
        self.names = tuple(names)
        self.dimension = sum(factor.dimension for factor in factors)
        self._tables = [factor for factor in factors if isinstance(factor, Table)]

    @property
    def count(self) -> int | None:
        """The number of outcomes, or None when they are infinitely many."""
        if len(self._tables) < len(self.factors):
            return None
        return math.prod(len(table.values) for table in self._tables)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        parameters = np.empty((len(uniforms), len(self.names)), order="F")
        used = filled = 0
        uniforms = np.asfortranarray(uniforms) if len(self.factors) > 1 else uniforms
        for factor in self.factors:
            own = uniforms[:, used : used + factor.dimension]
            parameters[:, filled : filled + factor.size] = factor.draw(own, rng)
            used, filled = used + factor.dimension, filled + factor.size
        finite = np.isfinite(parameters).all(axis=0)
        if not finite.all():
            culprits = some_of(self.names[index] for index in np.flatnonzero(~finite))
            raise ModelError(
                f"The distribution of {culprits} gave NaN or an infinite value. "
                "Check its parameters."
            )
        return parameters

    @cached_property
    def strata(self) -> Strata:
        """Those that keep the declared rare outcomes in every sample. Most problems have none."""
        return self._strata(with_thin_tails=False)

    @cached_property
    def with_thin_tails(self) -> "JointDistribution":
        """The same, with strata for the rows that fade out too. Itself if there are none."""
        strata = self._strata(with_thin_tails=True)
        if len(strata.widths) == len(self.strata.widths):
            return self
        whole = JointDistribution(self.factors, self.names, self.stages, self.is_costly)
        whole.strata = strata
        return whole

    def _strata(self, with_thin_tails: bool) -> Strata:
        found = {id(factor): factor for factor in self.factors}  # one table may serve many
        intervals = {key: _rare_intervals(one, with_thin_tails) for key, one in found.items()}
        return Strata(dict(enumerate(own for one in self.factors for own in intervals[id(one)])))

    @cached_property
    def least_rare_chance(self) -> float:
        """That of the least likely rare outcome or transition, or one if none is declared."""
        chains = (one for one in self.factors if isinstance(one, Chain))
        moves = [own[(own > 0) & (own < RARE)] for one in chains for own in one.transitions]
        return float(np.concatenate([self.strata.widths, *moves]).min(initial=1.0))

    @cached_property
    def has_finite_variance(self) -> bool | None:
        """Whether every parameter has. None if that turns on a sampler."""
        unknown = (one for one in self.factors if isinstance(one, Quantiles) and not one.laws)
        if any(has_power_tail(one.inverse_cdf, one.size) for one in unknown):
            return False
        return True if all(one.dimension for one in self.factors) else None

    @property
    def has_sampler(self) -> bool:
        return any(isinstance(factor, Sampler) for factor in self.factors)

    @property
    def is_opaque(self) -> bool:
        """Whether the user's code draws outcomes, so that they are known only once drawn."""
        return self.has_sampler or self.is_costly

    @cached_property
    def is_repeatable(self) -> bool:
        """Whether one seed gives one sample, which fails if a sampler has its own generator."""
        return all(map(np.array_equal, self.sampler_probes, self.probe_samplers()))

    @cached_property
    def sampler_probes(self) -> list[Floats]:
        """What `probe_samplers` gave the first time."""
        return self.probe_samplers()

    def probe_samplers(self) -> list[Floats]:
        """A few draws from each of the user's samplers, always with the same seed."""
        samplers = [one for one in self.factors if isinstance(one, Sampler)]
        uniforms = np.empty((_PROBES, 0))
        return [one.draw(uniforms, np.random.default_rng(0)).copy() for one in samplers]

    def support(self) -> Floats:
        """Two rows: each parameter's least and greatest value, infinite where not known."""
        return np.hstack([np.empty((2, 0)), *map(_support, self.factors)])

    @property
    def only_table(self) -> Table | None:
        return self._tables[0] if len(self._tables) == len(self.factors) == 1 else None

    def table_rows(self, start: int, stop: int) -> list[Ints]:
        """For each factor of a finite distribution, its row in outcomes `start` to `stop`."""
        remaining, rows = np.arange(start, stop), []
        for table in self._tables:
            remaining, row = np.divmod(remaining, len(table.values))
            rows.append(row)
        return rows

    def enumerate(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Outcomes `start` to `stop` of a finite distribution, and their probabilities."""
        probabilities = np.ones(stop - start)
        columns = [np.empty((stop - start, 0))]
        for table, row in zip(self._tables, self.table_rows(start, stop), strict=True):
            columns.append(table.values[row])
            probabilities *= table.probabilities[row]
        return np.hstack(columns), probabilities


def _rare_intervals(factor: Factor, with_thin_tails: bool) -> list[Floats]:
    """For each of the factor's uniform coordinates."""
    if isinstance(factor, Table):
        return [rare_rows(factor.values, factor.probabilities, with_thin_tails)]
    if isinstance(factor, Chain) and factor.dimension == 1:
        return [rare_rows(factor.states[0], factor.transitions[0][0], with_thin_tails)]
    if isinstance(factor, Quantiles) and factor.mass is not None:
        steps = float(np.max(factor.inverse_cdf(np.array(_LAST_LEVEL)))) - factor.ends[0]
        if steps < _MOST_STEPS:
            values = factor.ends[0] + np.arange(steps + 1)
            masses = factor.mass(values)
            masses[-1] += max(1 - masses.sum(), 0.0)
            return [rare_rows(values[:, None], masses, with_thin_tails)] * factor.size
    if isinstance(factor, Quantiles) and not factor.laws:
        return rare_quantiles(factor.inverse_cdf, factor.size)
    return [np.empty((0, 2))] * factor.dimension


def _support(factor: Factor) -> Floats:
    if isinstance(factor, Table):
        return np.array([factor.values.min(axis=0), factor.values.max(axis=0)])
    if isinstance(factor, Chain):
        return factor.support()
    ends = np.tile([[-np.inf], [np.inf]], factor.size)
    if isinstance(factor, Quantiles):
        with np.errstate(all="ignore"):
            found = factor.inverse_cdf(np.tile([[0.0], [1.0]], factor.size))
        return np.where(np.isnan(found), ends, found)
    return ends
