"""The `sqg` method: projected steps along stochastic subgradients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import assess_and_repair
from pyomo_sd.engine.evaluation.expected_costs import batch_costs
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.solvers.quadratic import Constraints, project
from pyomo_sd.methods.abilities import CONTINUOUS_RECOURSE
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.option_rules import (
    POSITIVE,
    SAMPLE_SIZE,
    option,
)
from pyomo_sd.methods.options import IteratingOptions
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.results.solution import Details, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose

_FIRST_TEST, _MOST_ITERATIONS = 256, 2**14
# The steps have settled once doubling their number changes the cost by less than this share.
_SETTLED = 1e-3
_TEST_OUTCOMES = _DRAWN_AT_ONCE = 4096
# The first step, as a share of the decision's size.
_FIRST_DISTANCE = 0.05
# The average weighs step k as k to this power.
_RECENCY = 4
_NO_BOUND = "This method gives no bound on the optimum. evaluate with regret=True does."


@dataclass(frozen=True)
class SqgOptions(IteratingOptions):
    batch: int = option(64, SAMPLE_SIZE, "outcomes for each subgradient")
    step: float | None = option(None, POSITIVE, "take steps of STEP / k, and do not average")


class _Rule(Protocol):
    @property
    def answer(self) -> Floats: ...

    def step(self, point: Floats, gradient: Floats, iteration: int) -> Floats: ...


def search(context: Context, options: SqgOptions) -> MethodResult:
    """The stochastic quasi-gradient method.

    L. Zhao and S. Sen, A comparison of sample-path-based simulation-optimization and stochastic
    decomposition for multi-location transshipment problems, Winter Simulation Conference, 2006.
    """
    point = start = starting_point(context, for_sd=True)
    rule: _Rule = (
        _Harmonic(context, point, options.step) if options.step else _Averaged(context, point)
    )
    batches, iteration = _batches(context, options.batch), 0
    last = options.iterations or _MOST_ITERATIONS
    status: Status = "iteration_limit"
    try:
        while iteration < last and (options.iterations or status != "converged"):
            test_at = _next_test(iteration, options.iterations)
            context.run.progress.activity(f"steps {iteration + 1:,} to {test_at:,}")
            earlier, is_second_half = rule.answer, iteration > 0
            while iteration < test_at:
                if (gradient := _subgradient(context, point, next(batches))) is None:
                    point = context.region.nearest(point)
                else:
                    point = rule.step(point, gradient, iteration + 1)
                iteration += 1
            is_settled = is_second_half and _has_settled(context, start, earlier, rule.answer)
            status = "converged" if is_settled else "iteration_limit"
    except Stopped as stop:
        status = stop.status
    notes = ("The cost had not settled. Allow more iterations, or change step.",) * (
        status == "iteration_limit"
    )
    status, point, costs = assess_and_repair(
        context, rule.answer, options.evaluation_samples, status
    )
    details = Details(
        samples=iteration * options.batch,
        evaluation_samples=costs.samples if costs else None,
        infeasible_share=costs.infeasible_share if costs else None,
        iterations=iteration,
    )
    upper = costs.bound(options.alpha, context) if costs else None
    return MethodResult(status, point, None, upper, details, (*notes, _NO_BOUND), costs=costs)


def _batches(context: Context, size: int) -> Iterator[Floats]:
    """Drawn many at a time, since a call of SciPy takes longer than a step."""
    stream = context.streams.open(Purpose.REPLICATION)
    count = 1 if context.streams.distribution.is_costly else max(_DRAWN_AT_ONCE // size, 1)
    while True:
        yield from np.split(context.form.deviations(stream.draw(count * size)), count)


def _next_test(done: int, asked: int | None) -> int:
    if asked is None:
        return max(2 * done, _FIRST_TEST)
    return asked if done else (asked + 1) // 2


def _subgradient(context: Context, point: Floats, outcomes: Floats) -> Floats | None:
    """None if an outcome has no recourse there. The region has then been cut."""
    cut, oracle = context.form.first_cut(point), context.oracle
    for part in oracle.parts(len(outcomes)):
        costs, minorants = oracle.solve(point, outcomes[part])
        if context.rule_out(point, costs, minorants, outcomes[part]):
            return None
        weights = np.full(len(costs), 1 / len(outcomes))
        cut += oracle.duality.mean_cut(minorants, outcomes[part], weights)
    return cut[1:]


def _has_settled(context: Context, start: Floats, earlier: Floats, later: Floats) -> bool:
    """Steps that are too long can land twice on one bad point, so the start must be no better."""
    size = _TEST_OUTCOMES // (8 if context.streams.distribution.is_costly else 1)
    first, before, after = (
        batch_costs(context, [context.region.nearest(point)], size, Purpose.SCREENING, kept=size)[0]
        for point in (start, earlier, later)
    )
    if before.failures or after.failures:
        return False
    spread = float(np.concatenate([values for values, _ in after.kept]).std())
    allowed = _SETTLED * max(abs(after.means[0]), spread / 10)
    is_worse = not first.failures and after.means[0] > first.means[0] + 10 * allowed
    return bool(abs(after.means[0] - before.means[0]) <= allowed and not is_worse)


def _projected(context: Context, target: Floats, weights: Floats) -> Floats:
    """The region's nearest point, when each variable's distance is multiplied by its weight."""
    region = context.region
    clipped, own = region.point(target), region.polyhedron
    activity = own.matrix @ clipped[1:]
    if ((own.row_lower <= activity) & (activity <= own.row_upper)).all():
        return clipped
    rows, lower, upper = region.constraints(np.empty((0, len(target))), np.empty(0))
    scales = np.append(weights, np.ones(len(rows)))
    found = project(target * weights, Constraints(rows / weights, lower * scales, upper * scales))
    return region.nearest(clipped) if found is None else region.point(found.x / weights)


class _Harmonic:
    """The paper's rule: steps of `size / k` in the user's own units, and the last point."""

    def __init__(self, context: Context, start: Floats, size: float) -> None:
        units = context.form.units
        self.answer, self._context = start, context
        self._sizes = size * abs(units.cost) / units.decision**2
        self._weights = units.decision / np.median(units.decision)

    def step(self, point: Floats, gradient: Floats, iteration: int) -> Floats:
        target = point[1:] - self._sizes / iteration * gradient
        self.answer = _projected(self._context, target, self._weights)
        return self.answer


class _Averaged:
    """Steps of the distance travelled over the root of the squared gradients' sum, averaged.

    That is the rule of Ivgi, Hinder and Carmon (2023), which has nothing to tune.
    """

    def __init__(self, context: Context, start: Floats) -> None:
        self.answer = self._start = start
        self._context, self._squares = context, 0.0
        self._distance = _FIRST_DISTANCE * (1 + float(np.linalg.norm(start[1:])))

    def step(self, point: Floats, gradient: Floats, iteration: int) -> Floats:
        self._distance = max(self._distance, float(np.linalg.norm(point - self._start)))
        if squares := self._squares + float(gradient @ gradient):
            size, before = self._distance / math.sqrt(squares), point
            point = _projected(self._context, point[1:] - size * gradient, np.ones(len(gradient)))
            # The part of a gradient that a constraint absorbs must not shorten later steps.
            self._squares += float(((point - before) ** 2).sum()) / size**2
        share = (1 + _RECENCY) / (iteration + _RECENCY)
        self.answer = self.answer + share * (point - self.answer)
        return point


METHOD = Method(
    name="sqg",
    solver="sd_sqg",
    summary="Projected stochastic quasi-gradient steps",
    options=SqgOptions,
    search=search,
    abilities=replace(CONTINUOUS_RECOURSE, integer_stages=()),
)
