"""The expected cost of decisions, over all outcomes or over fresh ones, in constant memory."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.oracle import Oracle
from pyomo_sd.engine.tasks import Tasks
from pyomo_sd.inference.intervals import half_width, largest_jump, unseen_margin
from pyomo_sd.program.archive import storable
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.sampling import Purpose
from pyomo_sd.program.solution import Bound, Status
from pyomo_sd.runtime.budget import Stopped

BATCHES = 64
REPAIRS = 8
KEPT_OUTCOMES = 2**20
# By default, enough for a histogram.
KEPT_BY_DEFAULT = 2**14
_LANDMARKS = 128  # from each batch
# Opening a stream takes about as long as this many outcomes times nonzeros.
_STREAM_WORK = 20_000
# A second decision is solved on one outcome in this many.
_THINNING = 4


@storable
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

    def add(self, values: Floats, weights: Floats, deviations: Floats, most_kept: int) -> None:
        """To a single batch."""
        if self.samples < most_kept:
            room = slice(most_kept - self.samples)
            self.kept.append((values[room].copy(), weights[room].copy()))
        failed = np.isinf(values)
        if failed.any():
            self.infeasible_share += float(weights[failed].sum())
            self.failures = self.failures or [deviations[failed][:256]]
        else:
            self.means[0] += weights @ values
            early = values[: max(_LANDMARKS - self.samples, 0)]
            self.landmarks.append(np.append(early, [values.min(), values.max()]))
        self.samples += len(values)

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


def excess(context: Context, costs: Costs, base: Costs, alpha: float) -> Bound | None:
    """By how much one cost is above another that was taken on the same outcomes."""
    if costs.failures or base.failures:
        return None
    values = [own - theirs for (own, _), (theirs, _) in zip(costs.kept, base.kept, strict=True)]
    paired = Costs(costs.means - base.means, costs.exact, costs.samples, landmarks=values)
    return paired.bound(alpha, context)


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
        costs.add(
            context.oracle.values(point, deviations), probabilities, deviations, KEPT_OUTCOMES
        )
    return costs


def sampled_costs(
    context: Context, points: list[Floats], size: int, *key: int, kept: int = KEPT_BY_DEFAULT
) -> list[Costs]:
    """All points on the same fresh outcomes: `BATCHES` independent batches of `size`."""
    context.oracle.anchor_at(points[0])
    context.run.progress.activity(f"evaluating on {BATCHES * size:,} fresh outcomes")
    batches = Tasks(
        context,
        ("evaluate", size, key, *points),
        lambda batch: batch_costs(context, points, size, *key, batch, kept=kept // BATCHES),
        BATCHES,
    ).run(BATCHES * (size * context.oracle.size + _STREAM_WORK))
    return [joined(list(own)) for own in zip(*batches, strict=True)]


def batch_costs(
    context: Context, points: list[Floats], size: int, *key: int, kept: int = 0
) -> list[Costs]:
    """All points on the outcomes of one stream."""
    results = [Costs(np.array([context.form.first_value(p)]), keys=[key]) for p in points]
    stream, oracle = context.streams.open(*key), context.oracle
    for part in oracle.parts(size):
        deviations = context.form.deviations(stream.draw(part.stop - part.start))
        weights = np.full(len(deviations), 1 / size)
        for costs, values in zip(results, _values(oracle, points, deviations), strict=True):
            costs.add(values, weights, deviations, kept * (costs is results[0]))
    return results


def joined(batches: list[Costs]) -> Costs:
    lists: dict[str, Any] = {
        name: [item for batch in batches for item in getattr(batch, name)]
        for name in ("landmarks", "failures", "kept", "keys")
    }
    return Costs(
        np.concatenate([batch.means for batch in batches]),
        samples=sum(batch.samples for batch in batches),
        infeasible_share=sum(batch.infeasible_share for batch in batches) / len(batches),
        **lists,
    )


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


def is_exact(context: Context, samples: int | None) -> bool:
    """Whether an evaluation that may take so many outcomes takes all there are."""
    count = context.outcome_count
    return context.is_enumerable if samples is None else count is not None and count <= samples


def expected_costs(
    context: Context, point: Floats, samples: int | None, *key: int, kept: int = KEPT_BY_DEFAULT
) -> Costs:
    if is_exact(context, samples):
        return exact_costs(context, point)
    size = batch_size(samples or default_samples(context))
    return sampled_costs(context, [point], size, *key, kept=kept)[0]


def assess(
    context: Context, point: Floats, samples: int | None, *key: int, kept: int = KEPT_BY_DEFAULT
) -> tuple[Status, Costs | None]:
    """The point's costs: exact if the outcomes are few, from a smaller sample if time runs out."""
    try:
        return "converged", expected_costs(context, point, samples, *key, kept=kept)
    except Stopped as stop:
        context.run.budget.wind_up()
        size = batch_size(samples or default_samples(context))
        return stop.status, next(iter(costs_in_time(context, [point], size, *key)), None)


def assess_and_repair(
    context: Context, point: Floats, samples: int | None, status: Status
) -> tuple[Status, Floats, Costs | None]:
    """A decision that fresh outcomes find infeasible moves to the nearest one that they allow."""
    for attempt in range(REPAIRS + 1):
        with context.run.budget.suspended():
            point = context.region.nearest_decision(point)
        ending, costs = assess(context, point, samples, Purpose.EVALUATION, attempt)
        if ending != "converged":
            return ending, point, costs
        if not (costs and costs.failures):
            return status, point, costs
        with context.run.budget.suspended():
            learn_from_failures(context, point, costs)
    return "sample_limit", point, costs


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
