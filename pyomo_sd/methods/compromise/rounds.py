"""A round: replicate, compromise, evaluate. The latest one is what an early stop returns."""

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation import Costs, costs_in_time, learn_from_failures, sampled_costs
from pyomo_sd.engine.highs_recourse import Unbounded
from pyomo_sd.engine.start import CONCLUSIVE_SAMPLE
from pyomo_sd.methods.compromise.bounds import Bounds, bounds, can_pair
from pyomo_sd.methods.compromise.decision import compromise_point, distance_from_average
from pyomo_sd.methods.compromise.replication import Replication, Replicator
from pyomo_sd.methods.finding import Finding, user_sides
from pyomo_sd.methods.options import CompromiseOptions
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.sampling import Purpose
from pyomo_sd.program.solution import Details, Kind, Status

_REPAIRS = 8
# Fewer replications than this say less than a whole earlier round of smaller ones.
_USABLE_REPLICATIONS = 4


class Rounds:
    def __init__(self, context: Context, options: CompromiseOptions, start: Floats) -> None:
        self.count = options.replications or (10 if options.has_target else 30)
        self.point = self._reference = start
        self.replications: list[Replication] = []
        self.costs: list[Costs] = []
        self._context = context
        self._options = options
        self._replicator = Replicator(context, options)
        self._under_way: list[Replication] = []
        self._draws = 0

    def pilot(self, size: int | None) -> int:
        """One replication that gives the first reference decision. Returns its size."""
        pilot = self._replicate_bounded(size, Purpose.PILOT, 1)[0]
        self.point = pilot.point
        self._context.run.progress.milestone(f"Pilot solved on {pilot.samples:,} outcomes")
        return pilot.samples

    def replicate(self, size: int | None, count: int) -> None:
        """Fresh replications, paired with the decision so far, and their compromise."""
        self._adopt(self._replicate_bounded(size, Purpose.REPLICATION, count))

    def evaluate(self, size: int) -> None:
        """A decision that fresh outcomes find infeasible is cut off, and the next one is tried."""
        for repair in range(_REPAIRS + 1):
            self.costs = sampled_costs(self._context, self._points(), size, *self._fresh_key())
            if not self.costs[0].failures or repair == _REPAIRS:
                return
            learn_from_failures(self._context, self.point, self.costs[0])
            self._adopt(self.replications, self._reference)

    def wind_up(self, most: int) -> None:
        """Make the best of what is finished, in the time that was kept for it."""
        self._context.run.budget.wind_up()
        if len(self._under_way) >= (_USABLE_REPLICATIONS if self.replications else 1):
            self._adopt(self._under_way)
        elif not self.replications and self._replicator.unfinished_point is not None:
            with self._context.run.budget.suspended():
                self.point = self._context.region.nearest_decision(
                    self._replicator.unfinished_point
                )
        costs = costs_in_time(self._context, self._points(), most, *self._fresh_key())
        if costs and (not self.costs or costs[0].samples > self.costs[0].samples):
            self.costs = costs

    def bounds(self, alpha: float) -> Bounds:
        kind: Kind = "statistical" if self._options.certify else "estimate"
        return bounds(self._context, self.replications, self.costs, alpha, kind)

    def report(self, found: Bounds) -> None:
        form, details = self._context.form, self._details()
        lower, upper = user_sides(found.lower, found.upper, form)
        self._context.run.progress.milestone(
            f"{details.replications} x {details.samples:,} outcomes, {details.evaluation_samples:,}"
            f" evaluated: lower {lower}, upper {upper}"
        )

    def finding(self, status: Status, found: Bounds) -> Finding:
        return Finding(status, self.point, found.lower, found.upper, self._details())

    def _details(self) -> Details:
        done, costs = self.replications, self.costs[0] if self.costs else None
        units = self._context.form.units.decision
        return Details(
            replications=len(done),
            samples=round(sum(one.samples for one in done) / len(done)) if done else None,
            evaluation_samples=costs.samples if costs else None,
            compromise_distance=distance_from_average(self.point, done, units) if done else None,
            infeasible_share=costs.infeasible_share if costs else None,
        )

    def _replicate_bounded(self, size: int | None, purpose: int, count: int) -> list[Replication]:
        """With random coefficients a small sample may be unbounded where the problem is not."""
        while True:
            self._draws += 1
            self._under_way = []
            try:
                for index in range(count):
                    self._context.run.progress.stage(f"replication {index + 1} of {count}")
                    key = (purpose, self._draws, index)
                    self._under_way.append(self._replicator.replicate(self.point, size, *key))
                return self._under_way
            except Unbounded as error:
                size = 8 * (size or 256)
                if (
                    size > 8 * CONCLUSIVE_SAMPLE
                    or self._context.form.is_bounded_alike
                    or error.args
                ):
                    raise
            finally:
                self._context.run.progress.stage("")
                if len(self._under_way) == count:
                    self._under_way = []

    def _adopt(self, replications: list[Replication], reference: Floats | None = None) -> None:
        self._reference = self.point if reference is None else reference
        self.replications, self._under_way, self.costs = replications, [], []
        with self._context.run.budget.suspended():
            self.point = compromise_point(self._context.region, replications)

    def _points(self) -> list[Floats]:
        return [self.point, self._reference] if can_pair(self.replications) else [self.point]

    def _fresh_key(self) -> tuple[int, int]:
        self._draws += 1
        return Purpose.EVALUATION, self._draws
