"""A round: replicate, choose a decision, evaluate. The latest one is what an early stop returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import (
    REPAIRS,
    costs_in_time,
    cut_at_worst_outcomes,
    learn_from_failures,
)
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.evaluation.expected_costs import sampled_costs
from pyomo_sd.engine.exact.start import CONCLUSIVE_SAMPLE
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.methods.replicated.batch import Batch
from pyomo_sd.methods.replicated.bounds import Bounds, bounds, can_pair, regret
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.replication import Replication
from pyomo_sd.methods.result import MethodResult, evaluation_details, user_sides
from pyomo_sd.results.solution import Bound, Details, Kind, Status
from pyomo_sd.uncertainty.sampling import Purpose

# Fewer replications than this say less than a complete earlier round of smaller ones.
_USABLE_REPLICATIONS = 4

# Makes one decision of the replications. It may draw from the stream with the given key.
Choice = Callable[[Context, list[Replication], tuple[int, int]], Floats]


class Rounds:
    """The latest decision, with the replications and the evaluation that bound it."""

    def __init__(
        self, context: Context, options: ReplicatedOptions, start: Floats, choose: Choice
    ) -> None:
        is_published_procedure = options.sd_tolerance is not None and not options.has_target
        self.count = options.replications or (30 if is_published_procedure else 10)
        self._choose = choose
        self.point = self._reference = start
        self.replications: list[Replication] = []
        self.costs: list[Costs] = []
        self._context = context
        self._options = options
        self._under_way: Batch | None = None
        self._draws = 0
        self._origin = "none: no replication ended"  # of the decision, until there are replications
        self._reported: tuple[Any, ...] | None = None

    def state(self) -> tuple[Any, ...]:
        own = self.point, self._reference, self.replications, self.costs, self._draws
        return *own, self._context.region.state(), list(self._context.history)

    def restore(self, state: tuple[Any, ...]) -> None:
        *own, region, history = state
        self.point, self._reference, self.replications, self.costs, self._draws = own
        self._context.region.restore(region)
        self._context.history[:] = history

    def pilot(self, size: int | None) -> int:
        """A replication for the first reference decision, again if that fails. Returns its size."""
        for _ in range(REPAIRS):
            pilot = self._run_batch(size, Purpose.PILOT, 1)[0]
            self.point, self._under_way = pilot.point, None
            self._origin = f"{pilot.algorithm}, in the pilot alone"
            if not cut_at_worst_outcomes(self._context, self.point):
                break
        self._context.run.progress.milestone(f"Pilot solved on {pilot.samples:,} outcomes")
        return pilot.samples

    def replicate(self, size: int | None, count: int) -> None:
        """Fresh replications, paired with the decision so far, and the next decision."""
        self._adopt(self._run_batch(size, Purpose.REPLICATION, count))

    def return_to_reference(self) -> None:
        """Go back to the decision whose regret the latest replications bound."""
        self.point, self.costs = self._reference, []

    def evaluate(self, size: int) -> None:
        """Cost the decision on fresh outcomes. If it is infeasible, cut it off and choose again."""
        for repair in range(REPAIRS + 1):
            self.costs = sampled_costs(
                self._context,
                self._points(),
                size,
                *self._fresh_key(),
                last_scoring_risk=self._scoring_risk(),
            )
            if not self.costs[0].failures or repair == REPAIRS:
                return
            learn_from_failures(self._context, self.point, self.costs[0])
            self._adopt(self.replications, self._reference)

    def wind_up(self, most: int) -> None:
        """Make the best of what is finished, in the time that was kept for it."""
        self._context.run.budget.wind_up()
        if batch := self._under_way:
            with self._context.run.budget.suspended():
                if len(batch.finished) >= (_USABLE_REPLICATIONS if self.replications else 1):
                    self._adopt(list(batch.finished))
                elif not self.replications and batch.unfinished_point is not None:
                    self.point = self._context.region.nearest_decision(batch.unfinished_point)
                    self._origin = f"{batch.unfinished_algorithm}, unfinished"
        if self._options.regret and len(self.replications) > 1 and can_pair(self.replications):
            self.return_to_reference()
        costs = costs_in_time(
            self._context,
            self._points(),
            most,
            *self._fresh_key(),
            last_scoring_risk=self._scoring_risk(),
        )
        if costs and (not self.costs or costs[0].samples > self.costs[0].samples):
            self.costs = costs
        # A newer decision with a hasty evaluation says less than the last complete round.
        samples = self.costs[0].samples if self.costs else 0
        if self._reported and 2 * samples < self._reported[-1][0].samples:
            self.point, self._reference, self.replications, self.costs = self._reported

    def bounds(self, alpha: float) -> Bounds:
        kind: Kind = "statistical" if self._options.is_certified else "estimate"
        costs = self.costs * 2 if self.point is self._reference else self.costs
        return bounds(self._context, self.replications, costs, alpha, kind)

    def regret(self, alpha: float) -> Bound | None:
        """The bound on how far the reference decision is from optimal."""
        return regret(self._context, self.replications, alpha)

    def report(self, found: Bounds) -> None:
        form, details = self._context.form, self._details()
        if found.upper is not None:
            self._reported = self.point, self._reference, self.replications, self.costs
        self._context.history.append((details.samples or 0, found.lower, found.upper))
        lower, upper = user_sides(found.lower, found.upper, form)
        self._context.run.progress.milestone(
            f"{details.replications} x {details.samples:,} outcomes, {details.evaluation_samples:,}"
            f" evaluated: lower {lower}, upper {upper}"
        )

    def result(self, status: Status, alpha: float) -> MethodResult:
        found, is_paired = self.bounds(alpha), self.point is self._reference
        return MethodResult(
            status,
            self.point,
            found.lower,
            found.upper,
            self._details(),
            regret=self.regret(alpha)
            if is_paired and self._options.regret and found.upper
            else None,
            costs=self.costs[0] if self.costs else None,
            replicated=tuple(one.point for one in self.replications),
        )

    def _details(self) -> Details:
        done, costs = self.replications, self.costs[0] if self.costs else None
        units = self._context.form.units.decision
        return evaluation_details(
            costs,
            replications=len(done),
            samples=round(sum(one.samples for one in done) / len(done)) if done else None,
            compromise_distance=_distance_from_average(self.point, done, units) if done else None,
            algorithm="; ".join(sorted({one.algorithm for one in done})) or self._origin,
        )

    def _run_batch(self, size: int | None, purpose: int, count: int) -> list[Replication]:
        """Run replications, on larger samples if only a small sample may be unbounded."""
        while True:
            self._draws += 1
            key = purpose, self._draws
            self._under_way = Batch(self._context, self._options, self.point, size, count, key)
            try:
                return self._under_way.run(for_regret=bool(self._options.regret))
            except Unbounded as error:
                size = 8 * (size or 256)
                if (
                    size > 8 * CONCLUSIVE_SAMPLE
                    or self._context.form.is_bounded_alike
                    or error.args
                ):
                    raise

    def _adopt(self, replications: list[Replication], reference: Floats | None = None) -> None:
        self._draws += 1
        point = self._choose(self._context, replications, (Purpose.SCREENING, self._draws))
        self.point, self._reference = point.copy(), self.point if reference is None else reference
        self.replications, self._under_way, self.costs = replications, None, []

    def _points(self) -> list[Floats]:
        is_paired = can_pair(self.replications) and self.point is not self._reference
        return [self.point, self._reference] if is_paired else [self.point]

    def _scoring_risk(self) -> RiskMeasure | None:
        """The risk measure that scored the reference in its replications, and so must again."""
        return self.replications[0].scoring_risk if can_pair(self.replications) else None

    def _fresh_key(self) -> tuple[int, int]:
        self._draws += 1
        return Purpose.EVALUATION, self._draws


def _distance_from_average(point: Floats, replications: list[Replication], units: Floats) -> float:
    """The largest difference in any variable, over the largest value, in the user's units."""
    decision = point[1:] * units
    average = np.mean([one.point for one in replications], axis=0)[1:] * units
    size = max(np.abs(decision).max(), np.abs(average).max())
    return float(np.abs(decision - average).max() / size) if size else 0.0
