"""The level method with on-demand accuracy (de Oliveira and Sagastizábal, 2014).

Trial points come from projecting the incumbent onto a level set of the cuts, which needs no step
size. The shortlists cut off most of them, and the second stage is solved exactly only at those
that still look like progress.
"""

import copy
import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.sample_solver import AllowedGap, SampleSolver
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, RiskMeasure
from pyomo_sd.engine.kernel.state import FEASIBILITY, ROUNDING
from pyomo_sd.engine.master.cutting_planes import FLAT_SLOPE, CuttingPlanes
from pyomo_sd.engine.master.levels import ShortSteps, Steps
from pyomo_sd.engine.recourse.minorants import Minorants
from pyomo_sd.engine.recourse.outcome_cuts import OutcomeCuts
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.engine.recourse.shortlists import Shortlists
from pyomo_sd.engine.recourse.warm_starts import WarmStarts
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import NumericalError

# The share of the promised descent that the shortlists must confirm before an exact solve.
_CONFIRMED = 0.85
FINEST_GAP = 1e-10
_POLISHING_STEPS = 8
# A pass over large outcomes can end after any of so many batches (Blanchot and others, 2023).
_BATCHES = 8
# With more, the cuts are too hopeful far from the incumbent, and a long step is mostly wasted.
_FEW_VARIABLES = 16


class LevelMethod(SampleSolver):
    """For a sample whose objective is convex, with no integer variables."""

    algorithm = "level method"

    def __init__(
        self,
        context: Context,
        deviations: Floats,
        weights: Floats,
        pool: DualPool | None = None,
        cuts: Floats | None = None,
        risk: RiskMeasure = EXPECTATION,
    ) -> None:
        """`cuts` may be those of a problem whose cost is nowhere higher."""
        super().__init__(deviations, weights, risk, context.form.units)
        self.planes = CuttingPlanes(context.region, context.form, cuts)
        self._context = context
        self._model: Shortlists | OutcomeCuts
        if context.is_large:
            self._model = OutcomeCuts(context.oracle.duality, deviations, weights)
        else:
            pool = DualPool(context.form) if pool is None else pool
            self._model = Shortlists(pool, deviations, weights, context.run)
        self._starts = WarmStarts(context.oracle, deviations, is_pooled=not context.is_large)
        fewest = _BATCHES if context.is_large else 1
        self._parts = list(context.oracle.parts(len(weights), fewest, is_relaxed=True))
        form = context.form
        is_short = context.is_large or len(form.first_cost) > _FEW_VARIABLES
        # Cutting off each direction of descent takes a pass, so plain steps go first if it is safe.
        may_wait = context.is_large or (form.is_bounded_alike and form.curvature is None)
        self._steps = ShortSteps(may_wait) if is_short else Steps()
        self._patience = 200 + 20 * len(form.first_cost)

    @property
    def cuts(self) -> Floats:
        return self.planes.cuts

    def under(self, risk: RiskMeasure, keeps_cuts: bool = True) -> "LevelMethod":
        """It shares this solver's duals and bases."""
        other, context = copy.copy(self), self._context
        cuts = self.planes.cuts if keeps_cuts else None
        other.planes, other.risk = CuttingPlanes(context.region, context.form, cuts), risk
        other._steps = copy.copy(self._steps)
        other.restart()
        return other

    def evaluate(self, point: Floats, cutoff: float = math.inf) -> float:
        """It may stop early, and return infinity, once the objective is sure to pass the cutoff."""
        context, blend = self._context, _Blend(self._context, self)
        costs = np.empty(len(self.weights))
        for k, part in enumerate(self._parts):
            deviations = self.deviations[part]
            costs[part], minorants = self._starts.solve(point, part)
            if context.rule_out(point, costs[part], minorants, deviations):
                self._resume_at(k)
                return math.inf
            blend.add(part, minorants)
            self._model.record(point, part, minorants)
            if cutoff < math.inf and k + 1 < len(self._parts) and self.is_cut_off(point, cutoff):
                self._resume_at(k + 1)
                return math.inf
        self.costs = costs + context.form.first_value(point)
        self.planes.add(blend.cut(self.costs, context.form.first_cut(point)))
        value = self.risk.value(self.costs, self.weights)
        if value < self.value and context.region.holds(point, FEASIBILITY):
            self.point, self.value, self.best_costs = point, value, self.costs
            self.spread = self.risk.spread(self.costs, self.weights)
        return value

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        self._find_feasible(start)
        if self.planes.are_all_steep:
            below = self.value - max(abs(self.value), 1.0)
            self.evaluate(self._repaired(self.planes.past_steep_cuts(self.incumbent, below)))
        stalls = 0
        while stalls < 20:
            gap = self.value - self.lower
            minimizer = self._raise_lower_bound()
            if self.is_closed(allowed_gap):
                return True
            least = FINEST_GAP * max(abs(self.value), 1.0) / 10
            self._descend(minimizer)
            stalls = stalls + 1 if self.value - self.lower > gap - least else 0
        return False

    def is_closed(self, allowed_gap: AllowedGap) -> bool:
        if self.point is None:
            return False
        finest = FINEST_GAP * max(abs(self.value), 1.0)
        return self.value - self.lower <= max(allowed_gap(self.bracket), finest)

    def restart(self) -> None:
        """Forget the bounds and keep the cuts, for when the region has changed."""
        self.lower, self.value, self.point = -math.inf, math.inf, None

    def polish(self) -> None:
        """Try the cuts' own minimisers. Near the end, one is usually the exact optimal vertex."""
        for _ in range(_POLISHING_STEPS):
            minimizer = self._raise_lower_bound()
            if minimizer is self.point or self.value - self.lower <= 1e-14 * abs(self.value):
                return
            if not self.is_cut_off(minimizer, self.value):
                self.evaluate(self._repaired(minimizer))

    def _repaired(self, trial: Floats) -> Floats:
        if (point := self._context.region.repaired(trial)) is None:
            raise Infeasible
        return point

    def _resume_at(self, part: int) -> None:
        """Where solving is dear, the next pass begins at the outcomes that this one stopped at."""
        if self._context.is_large:
            self._parts = self._parts[part:] + self._parts[:part]

    def _find_feasible(self, point: Floats) -> None:
        for _ in range(self._patience):
            if self.point is not None:
                return
            point = self._context.region.nearest(point)
            self.evaluate(point)
        raise NumericalError(
            "Feasibility cuts found no decision with a recourse in every outcome, nor proved that "
            "there is none. Add a penalised slack to the second stage's hard constraints."
        )

    def _raise_lower_bound(self) -> Floats:
        """Minimise the cuts, and return the minimiser."""
        for _ in range(self._patience):
            lower, point = self.planes.minimum()
            if math.isfinite(lower):
                self.raise_lower(lower)
                return point
            if self._steps.may_wait_for_bound():
                return self.incumbent
            self._cut_off_direction(point)
        raise NumericalError("The cost is almost flat without end. Bound the first stage.")

    def _descend(self, minimizer: Floats) -> None:
        """Try points of one level set, until one is worth solving exactly or the set is empty."""
        assert self.point is not None
        before, gap = self.value, self.value - self.lower
        level = before - (descent := self._steps.descent(gap, self.point, self.planes.cuts))
        worthwhile = self.value - _CONFIRMED * (self.value - level)
        for attempt in range(self._patience):
            self._context.run.budget.check()
            trial = self.planes.project(self.point, level) if descent < gap else None
            if trial is None and attempt > 0:
                return
            trial = self.planes.past_steep_cuts(minimizer if trial is None else trial, level)
            if not self.is_cut_off(trial, worthwhile):
                cutoff = before if self._context.is_large else math.inf
                version = self._context.region.version
                gained = before - self.evaluate(self._repaired(trial), cutoff)
                if version == self._context.region.version:  # or else it had no recourse
                    self._steps.learn(gained, before - level)
                return

    def is_cut_off(self, point: Floats, worthwhile: float) -> bool:
        """Whether the shortlists show the point to be worse than that. Their cut is then kept."""
        if not self._model.is_usable:
            return False
        cut = self._model.cut(point, self._context.form.first_cut(point), self.risk)
        if cut @ point <= worthwhile:
            return False
        self.planes.add(cut)
        return True

    def _cut_off_direction(self, direction: Floats) -> None:
        """The cuts fall without end this way. Either the cost does too, or a new cut says not."""
        context, form = self._context, self._context.form
        blend, rates = _Blend(context, self), np.empty(len(self.weights))
        for part in context.oracle.parts(len(rates)):
            deviations = self.deviations[part]
            rates[part], minorants = context.oracle.solve_far_along(direction, deviations)
            if context.rule_out(direction, rates[part], minorants, deviations):
                return
            blend.add(part, minorants)
        size = np.abs(form.first_cost) @ np.abs(direction) + self.weights @ np.abs(rates)
        rates += form.first_cost @ direction + self.risk.target
        cut = blend.cut(rates, form.first_cost)
        if (slope := cut @ direction) < -FLAT_SLOPE:
            bend = 0.0 if form.curvature is None else direction @ form.curvature @ direction
            if bend > FLAT_SLOPE**2:
                beyond = np.append(1.0, direction[1:] * -2 * slope / bend)  # there the cost rises
                cut = blend.cut(rates, form.first_cut(beyond))
            elif slope < -FEASIBILITY * size:
                raise Unbounded
            elif slope >= -ROUNDING * size:  # the terms cancel, so the cut is flat this way
                cut -= slope * direction / (direction @ direction)
        self.planes.add(cut)


class _Blend:
    """The outcomes' minorants as one cut. Under risk, their weights wait for all the costs."""

    def __init__(self, context: Context, problem: LevelMethod) -> None:
        self._duality, self._problem = context.oracle.duality, problem
        self._sum = np.zeros(len(context.form.first_cost))
        self._parts: list[tuple[slice, Minorants]] = []

    def add(self, part: slice, minorants: Minorants) -> None:
        if self._problem.risk is EXPECTATION:
            self._sum += self._weighted(part, minorants, self._problem.weights)
        else:
            self._parts.append((part, minorants._replace(floors=np.empty(0))))

    def cut(self, costs: Floats, first_cut: Floats) -> Floats:
        if not self._parts:
            return first_cut + self._sum
        weights, constant = self._problem.risk.weights(costs, self._problem.weights)
        cut = weights.sum() * first_cut + sum(self._weighted(*own, weights) for own in self._parts)
        cut[0] += constant
        return np.asarray(cut)

    def _weighted(self, part: slice, minorants: Minorants, weights: Floats) -> Floats:
        return self._duality.mean_cut(minorants, self._problem.deviations[part], weights[part])
