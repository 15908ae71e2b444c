"""The expected cost of decisions, over all outcomes or over fresh ones, in constant memory."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.oracle import Oracle
from pyomo_sd.inference.intervals import half_width, largest_jump, unseen_margin
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.sampling import Purpose
from pyomo_sd.program.solution import Bound
from pyomo_sd.runtime.budget import Stopped

BATCHES = 64
KEPT_OUTCOMES = 2**20
_KEPT_VALUES = 2**13
# A second decision is solved on one outcome in this many.
_THINNING = 4


@dataclass
class Costs:
    """What one decision costs: the mean of each independent batch, or one exact mean."""

    means: Floats
    exact: bool = False
    samples: int = 0
    infeasible_share: float = 0.0
    landmarks: list[Floats] = field(default_factory=list)  # the first values, and all extreme ones
    failures: list[Floats] = field(default_factory=list)
    kept: list[tuple[Floats, Floats]] = field(default_factory=list)  # recourse costs and weights
    keys: list[tuple[int, ...]] = field(default_factory=list)  # of the streams that were used

    def add(self, batch: int, values: Floats, weights: Floats, deviations: Floats) -> None:
        if self.samples < KEPT_OUTCOMES:
            self.kept.append((values, weights))
        self.samples += len(values)
        failed = np.isinf(values)
        if failed.any():
            self.infeasible_share += float(weights[failed].sum()) / len(self.means)
            if len(self.failures) < BATCHES:
                self.failures.append(deviations[failed][:256])
        else:
            self.means[batch] += weights @ values
            is_early = self.samples - len(values) < _KEPT_VALUES
            self.landmarks.append(values if is_early else np.array([values.min(), values.max()]))

    def bound(self, alpha: float, context: Context) -> Bound | None:
        """None if any outcome had no recourse: an average over the rest would mislead."""
        if self.failures:
            return None
        mean = float(self.means.mean())
        if self.exact:
            return Bound(mean, 0.0, "deterministic")
        width = half_width(self.means, alpha, context.streams.rng(Purpose.BOOTSTRAP, 0))
        unseen = unseen_margin(largest_jump(np.concatenate(self.landmarks)), self.samples, alpha)
        return Bound(mean, float(width + unseen), "statistical")


def default_samples(context: Context, solved: int = 0) -> int:
    """Enough to be no less exact than replications that solved this many outcomes in all."""
    if context.streams.distribution.is_costly:
        return 2**13
    return max(2**15, 1 << solved.bit_length())


def batch_size(samples: int) -> int:
    return -(-samples // BATCHES)


def exact_costs(context: Context, point: Floats) -> Costs:
    costs = Costs(np.array([context.form.first_value(point)]), exact=True)
    for deviations, probabilities in context.enumeration():
        costs.add(0, context.oracle.values(point, deviations), probabilities, deviations)
    return costs


def sampled_costs(context: Context, points: list[Floats], size: int, *key: int) -> list[Costs]:
    """All points on the same fresh outcomes: `BATCHES` independent batches of `size`."""
    oracle = context.oracle
    results = [Costs(np.full(BATCHES, context.form.first_value(point))) for point in points]
    results[0].keys = [(*key, batch) for batch in range(BATCHES)]
    oracle.anchor_at(points[0])
    context.run.progress.activity(f"evaluating on {BATCHES * size:,} fresh outcomes")
    for batch in range(BATCHES):
        stream = context.streams.open(*key, batch)
        for part in oracle.parts(size):
            deviations = context.form.deviations(stream.draw(part.stop - part.start))
            weights = np.full(len(deviations), 1 / size)
            for costs, values in zip(results, _values(oracle, points, deviations), strict=True):
                costs.add(batch, values, weights, deviations)
    return results


def _values(oracle: Oracle, points: list[Floats], deviations: Floats) -> Iterator[Floats]:
    """The first point's recourse costs, and for each other point values with the right mean.

    Its difference from the first varies little, so a few of the outcomes measure it well.
    """
    bases = oracle.new_bases(len(deviations) * (len(points) > 1))
    values = oracle.values(points[0], deviations, bases if len(bases) else None)
    yield values
    few = slice(-(-len(values) // _THINNING))
    for point in points[1:]:
        own = oracle.values(point, deviations[few], bases[few])
        if np.isfinite(own).all() and np.isfinite(values).all():
            yield values + (own - values[few]).mean()
        else:
            yield oracle.values(point, deviations, bases)


def costs_in_time(context: Context, points: list[Floats], most: int, *key: int) -> list[Costs]:
    """The largest of ever larger evaluations that finishes in time; empty if none does."""
    results: list[Costs] = []
    with contextlib.suppress(Stopped):
        for size in _growing_sizes(most):
            results = sampled_costs(context, points, size, *key, size)
    return results


def _growing_sizes(most: int) -> list[int]:
    return [*(4**power for power in range(12) if 4**power < most), most]


def learn_from_failures(context: Context, point: Floats, costs: Costs) -> None:
    """Add feasibility cuts for outcomes at which the point had no recourse."""
    deviations = np.vstack(costs.failures)
    context.rule_out(point, *context.oracle.solve(point, deviations), deviations)
