"""Which upper bound to seek and when, so that stopping on it loses no coverage.

A pilot sample says whether a fresh one would reach the target, and how large that must be. The
attempts share the allowed chance of error, so all their intervals hold together.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats
from pyomo_sd.inference.intervals import alpha_for_attempt, half_width, unseen_margin
from pyomo_sd.inference.tails import is_too_heavy
from pyomo_sd.methods.result import as_estimate, certain
from pyomo_sd.methods.sddp.bounds import inner
from pyomo_sd.methods.sddp.bounds.exact import Exact, exact_cost
from pyomo_sd.methods.sddp.bounds.rare_paths import rare_shortfall
from pyomo_sd.methods.sddp.bounds.simulation import FRESH_OUTCOMES, Simulated, simulate
from pyomo_sd.methods.sddp.bounds.worst_paths import extreme_paths
from pyomo_sd.methods.sddp.options import SddpOptions
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials
from pyomo_sd.results.solution import Bound
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.sampling import Purpose, Streams

# In solves: a tree that is walked in every iteration, and one that is walked at all.
SMALL_TREE, _LARGEST_TREE = 20_000, 2_000_000
_LEAST_PATHS, _MOST_PATHS, _AFFORDABLE_SOLVES = 64, 50_000, 2e7
_CHEAP_SOLVES, _FEWEST_FOR_A_BOUND = 100_000, 16
# A sample is planned with this much room, for a pilot's error and the bootstrap's wider interval.
_CAUTION = 1.4
# With this share of the target left for the interval, more training would save few paths.
_TRAINED_OUT, _PATHS_BEFORE_GIVING_UP = 0.75, 2000
# Without a risk measure simulation gives a bound too, and with more states a far better one.
_INNER_STATES = 3
# An attempt waits for more cuts while rare paths fall short by over this share of the target.
_RARE_SHARE = 0.1
# A sampler declares no rare outcome, so a simulation draws at least so many, if it has the time.
_SAMPLER_DRAWS = 100_000
_FAR_WIDTHS = 40
_PILOT, _ATTEMPT, _TRUE_PILOT, _TRUE_ATTEMPT, _INNER, _UNUSUAL = range(6)


@storable("SddpAssessed")
@dataclass(frozen=True)
class Assessed:
    """A policy, by its cuts, with its first decision and what is known of its cost."""

    cuts: list[Any]
    point: Floats
    policy: Bound | None = None
    inner: Bound | None = None
    paths: int | None = None

    @property
    def upper(self) -> Bound | None:
        known = [one for one in (self.inner, self.policy) if one is not None]
        return min(known, key=lambda one: (one.kind == "estimate", worst(one)), default=None)


@storable("SddpLedger")
@dataclass
class Ledger:
    """What earlier assessments leave to later ones."""

    attempts: int = 0
    true_attempts: int = 0
    extent: float = 0.0  # what a rare path may hold, by the last pilot
    is_at_limit: bool = False  # whether the target needs more paths than are allowed
    is_exact: bool = False  # whether the last one walked the whole tree
    pilot: Bound | None = None
    best: Assessed | None = None
    # The policy that was last simulated under the true distributions, its cost and the paths.
    true: tuple[Assessed, Bound | None, int] | None = None
    blocked: tuple[int, ...] = ()  # the stages at which such a simulation found no decision


def worst(upper: Bound | None) -> float:
    return math.inf if upper is None or upper.kind == "estimate" else upper.value + upper.half_width


class Assessor:
    def __init__(
        self, own: Approximation, options: SddpOptions, streams: Streams, ledger: Ledger
    ) -> None:
        self._own, self._options, self._streams, self.ledger = own, options, streams, ledger
        self._states = inner.state_size(own.graph)
        affordable = int(np.clip(_AFFORDABLE_SOLVES / own.graph.solves_per_path, 256, _MOST_PATHS))
        self._most_paths = options.evaluation_samples or _MOST_PATHS
        self._affordable = min(affordable, self._most_paths)

    def assess(self, trained: int, allowed: float, is_last: bool = False) -> list[Trials]:
        """After `trained` paths, with `allowed` for the gap. Returns trials that want cuts."""
        if exact := self._exact(trained, is_last):
            self._offer(policy=certain(exact.cost))
            return exact.trials
        if self._own.risk:
            if self._states <= inner.MOST_STATES:
                self._offer(inner=self._inner(trained))
            return []
        lower = float(self._own.root().value[0])
        if is_last:
            return self._attempt(
                min(max(trained // 2, _LEAST_PATHS), self._affordable), lower, math.inf
            )
        pilot = self._sample(int(np.clip(trained // 80, 8, 128)), _PILOT, trained)
        if pilot.stop:
            raise pilot.stop
        if pilot.blocked:
            self.ledger.pilot = None
            return pilot.blocked
        self._note(pilot, lower)
        return self._follow_up(pilot.costs - lower, lower, trained, allowed)

    def _follow_up(
        self, shortfalls: Floats, lower: float, trained: int, allowed: float
    ) -> list[Trials]:
        """Make an attempt, unless more training is the cheaper way to the target."""
        ledger, room = self.ledger, allowed - shortfalls.mean()
        alpha = alpha_for_attempt(self._options.alpha, ledger.attempts + 1)
        needed = max(_paths_for(shortfalls, ledger.extent, room, alpha), _LEAST_PATHS)
        cheap = max(trained / 2, _CHEAP_SOLVES / self._own.graph.solves_per_path)
        if needed <= max(min(cheap, self._most_paths), _LEAST_PATHS):
            return self._attempt(int(min(needed, self._most_paths)), lower, allowed)
        if room < _TRAINED_OUT * allowed:
            return []
        if self._states <= _INNER_STATES:
            self._offer(inner=self._inner(trained))
            if ledger.best and worst(ledger.best.upper) - lower <= allowed:
                return []
        if needed > self._most_paths and trained < _PATHS_BEFORE_GIVING_UP:
            return []
        attempts = ledger.attempts
        wanted = self._attempt(int(min(needed, self._most_paths)), lower, allowed)
        ledger.is_at_limit = needed > self._most_paths and ledger.attempts > attempts
        return wanted

    def _exact(self, trained: int, is_last: bool) -> Exact | None:
        """The tree is walked if that is cheap beside the training. A large one may still merge."""
        own, ledger = self._own, self.ledger
        solves = math.inf if is_last and own.risk else trained * own.graph.solves_per_path / 4
        solves = float(np.clip(solves, SMALL_TREE, _LARGEST_TREE))
        if own.graph.tree_size > solves and not (ledger.is_exact or ledger.pilot is None):
            return None
        exact = exact_cost(own, solves)
        ledger.is_exact, ledger.pilot = exact is not None, None if exact else ledger.pilot
        return exact

    def with_inner(self, best: Assessed, trained: int) -> Assessed:
        """With the inner approximation's bound, if the state is small. The cuts must be its own."""
        is_certain = best.upper is not None and best.upper.kind == "deterministic"
        if is_certain or self._states > _INNER_STATES:
            return best
        return Assessed(best.cuts, best.point, best.policy, self._inner(trained), best.paths)

    def true_cost(self, wanted_width: float, trained: int) -> tuple[Bound | None, Simulated]:
        """The policy's cost under the true distributions, and the sample that it is from."""
        pilot = self._sample(_FEWEST_FOR_A_BOUND, _TRUE_PILOT, trained)
        if pilot.blocked or pilot.stop:
            return None, pilot
        self.ledger.true_attempts += 1
        alpha = alpha_for_attempt(self._options.alpha, self.ledger.true_attempts)
        # A cost far from the cuts' bound need not be known finely to tell against the graph.
        distance = abs(pilot.costs.mean() - float(self._own.root().value[0]))
        width = distance / 4 if distance > _FAR_WIDTHS * wanted_width else wanted_width
        needed = _paths_for(pilot.costs, pilot.extent, width, alpha)
        if self._streams.distribution.has_sampler and math.isfinite(wanted_width):
            needed = max(needed, _SAMPLER_DRAWS / FRESH_OUTCOMES / (len(self._own.graph) - 1))
        paths = int(min(max(needed, trained / 10, _LEAST_PATHS), self._affordable))
        found = self._sample(paths, _TRUE_ATTEMPT, trained)
        if found.blocked or (cost := self._interval(found.costs, pilot.extent, alpha)) is None:
            return None, found
        variance = self._streams.distribution.has_finite_variance
        is_heavy = variance is False and is_too_heavy(found.costs, len(found.costs), variance)
        return as_estimate(cost) if is_heavy or not cost.half_width else cost, found

    def _attempt(self, paths: int, lower: float, allowed: float) -> list[Trials]:
        """Simulate for a bound, unless extreme or rare paths want cuts first."""
        own, rare = self._own, 0.0
        rng = self._streams.rng(Purpose.EVALUATION, _UNUSUAL, self.ledger.attempts, paths)
        if blocked := extreme_paths(own, own.graph.outcomes, rng).blocked:
            return blocked
        if self._streams.distribution.least_rare_chance < 1:
            rare, wanted = rare_shortfall(own, rng)
            if rare >= _RARE_SHARE * allowed:
                return wanted
        self.ledger.attempts += 1
        alpha = alpha_for_attempt(self._options.alpha, self.ledger.attempts)
        found = self._sample(paths, _ATTEMPT, self.ledger.attempts)
        if len(found.costs) and not found.blocked:
            extent = max(self.ledger.extent or found.extent, np.abs(found.costs - lower).max())
            cost = self._interval(found.costs, float(extent), alpha)
            cost = cost and replace(cost, half_width=cost.half_width + rare)
            self._offer(policy=cost, paths=len(found.costs))
        if found.stop:
            raise found.stop
        return found.blocked

    def _sample(self, paths: int, kind: int, *key: int) -> Simulated:
        is_true = kind in (_TRUE_PILOT, _TRUE_ATTEMPT)
        is_stressed = kind in (_PILOT, _TRUE_PILOT) or not (is_true or self.ledger.extent)
        return simulate(self._own, paths, self._streams, (kind, *key), is_true, is_stressed)

    def _note(self, pilot: Simulated, lower: float) -> None:
        ledger, costs = self.ledger, pilot.costs
        ledger.extent = max(pilot.extent, float(np.abs(costs - lower).max()))
        width = 2 * float(costs.std(ddof=1)) / math.sqrt(len(costs))
        ledger.pilot = Bound(float(costs.mean()), width, "estimate")

    def _interval(self, costs: Floats, extent: float, alpha: float) -> Bound | None:
        """It allows for a path too rare to be drawn. Training has not seen such paths either, so
        they may hold nearly all of the shortfall.
        """
        if len(costs) < 2:
            return None
        width = half_width(costs, alpha, self._streams.rng(Purpose.BOOTSTRAP))
        width = max(width, unseen_margin(extent, len(costs), alpha))
        is_enough = len(costs) >= _FEWEST_FOR_A_BOUND
        return Bound(float(costs.mean()), width, "statistical" if is_enough else "estimate")

    def _inner(self, trained: int) -> Bound | None:
        affordable = int(np.clip(1e6 / self._own.graph.solves_per_path, 16, 1000))
        rng = self._streams.rng(Purpose.EVALUATION, _INNER, trained)
        return certain(inner.inner_bound(self._own, min(max(trained, 64), affordable), rng))

    def _offer(self, **bounds: Any) -> None:
        """Keep the present policy if its bound is the best so far."""
        found, best = Assessed([], np.empty(0), **bounds), self.ledger.best
        if found.upper and (best is None or worst(found.upper) <= worst(best.upper)):
            with self._own.subproblems.run.budget.suspended():
                point = self._own.first_decision()
            self.ledger.best = Assessed(self._own.stored(), point, **bounds)


def _paths_for(costs: Floats, extent: float, width: float, alpha: float) -> float:
    if width <= 0:
        return math.inf
    spread = _CAUTION * float(special.ndtri(1 - alpha / 2) * costs.std(ddof=1))
    return max((spread / width) ** 2, _CAUTION * extent * math.log(2 / alpha) / width)
