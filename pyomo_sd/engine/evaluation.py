"""The expected cost of decisions, over all outcomes or over fresh ones, in constant memory."""

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.inference.intervals import half_width, unseen_margin
from pyomo_sd.program.arrays import Floats, Ints
from pyomo_sd.program.sampling import Purpose
from pyomo_sd.program.solution import Bound
from pyomo_sd.runtime.budget import Stopped

BATCHES = 64
DEFAULT_SAMPLES = 2**15


@dataclass
class Costs:
    """What one decision costs: the mean of each independent batch, or one exact mean."""

    means: Floats
    exact: bool = False
    samples: int = 0
    infeasible_share: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf
    failures: list[Floats] = field(default_factory=list)

    def add(self, batch: int, values: Floats, weights: Floats, deviations: Floats) -> None:
        self.samples += len(values)
        failed = np.isinf(values)
        if failed.any():
            self.infeasible_share += float(weights[failed].sum()) / len(self.means)
            if len(self.failures) < BATCHES:
                self.failures.append(deviations[failed][:256])
        else:
            self.means[batch] += weights @ values
            self.lowest = min(self.lowest, values.min())
            self.highest = max(self.highest, values.max())

    def bound(self, alpha: float, context: Context) -> Bound | None:
        """None if any outcome had no recourse: an average over the rest would mislead."""
        if self.failures:
            return None
        mean = float(self.means.mean())
        if self.exact:
            return Bound(mean, 0.0, "deterministic")
        width = half_width(self.means, alpha, context.streams.rng(Purpose.BOOTSTRAP, 0))
        floor = unseen_margin(self.highest - self.lowest, self.samples, alpha)
        return Bound(mean, float(max(width, floor)), "statistical")


def batch_size(samples: int) -> int:
    return -(-samples // BATCHES)


def exact_costs(context: Context, point: Floats) -> Costs:
    costs = Costs(np.array([context.form.first_cost @ point]), exact=True)
    for deviations, probabilities in context.enumeration():
        costs.add(0, context.oracle.values(point, deviations), probabilities, deviations)
    return costs


def sampled_costs(context: Context, points: list[Floats], size: int, *key: int) -> list[Costs]:
    """All points on the same fresh outcomes: `BATCHES` independent batches of `size`."""
    oracle = context.oracle
    results = [Costs(np.full(BATCHES, context.form.first_cost @ point)) for point in points]
    oracle.anchor_at(points[0])
    for batch in range(BATCHES):
        context.run.progress.activity(f"evaluating on {BATCHES * size:,} fresh outcomes")
        stream = context.streams.open(*key, batch)
        for part in oracle.parts(size):
            deviations = context.form.deviations(stream.draw(part.stop - part.start))
            weights = np.full(len(deviations), 1 / size)
            bases: Ints | None = oracle.new_bases(len(weights)) if len(points) > 1 else None
            for point, costs in zip(points, results, strict=True):
                costs.add(batch, oracle.values(point, deviations, bases), weights, deviations)
    return results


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
