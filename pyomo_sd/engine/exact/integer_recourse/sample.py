"""What is known of a sample with integer recourse: its relaxation, its cuts and its decisions."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.extensive_form import show_search
from pyomo_sd.engine.exact.integer_recourse import exclusion
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.sample_solver import AllowedGap, SampleSolver
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.solvers.milp import FINEST_INTEGER_GAP

# An evaluation can end after any of at least so many batches.
_BATCHES = 8


@dataclass
class Trial:
    """A decision's cost in each outcome. All but the first `solved` are the relaxation's."""

    costs: Floats
    solved: int = 0

    @property
    def is_exact(self) -> bool:
        return self.solved == len(self.costs)


class IntegerSample(SampleSolver):
    """An incumbent's value always comes from integer solves."""

    algorithm = "branch and cut"

    def __init__(self, context: Context, relaxed: LevelMethod, risk: RiskMeasure) -> None:
        super().__init__(relaxed.deviations, relaxed.weights, risk, context.form.units)
        self.context, self.relaxed, self.planes = context, relaxed, relaxed.planes
        relaxed.has_stronger_cuts = True
        self.is_binary = exclusion.is_binary(context)
        self.allowed_gap: AllowedGap = lambda solving: 0.0
        self._latest_gap = math.nan, 0.0  # a value, and the gap beside it
        self.trials: dict[bytes, Trial] = {}

    @property
    def cuts(self) -> Floats:
        return self.planes.cuts

    @property
    def gap(self) -> float:
        """The one that is allowed."""
        if self.point is None:
            return FINEST_INTEGER_GAP * (
                max(abs(self.lower), 1.0) if self.lower > -math.inf else 1.0
            )
        if self._latest_gap[0] != self.value:
            self._latest_gap = self.value, self.gap_beside(self.value)
        return self._latest_gap[1]

    def aim_for(self, allowed_gap: AllowedGap) -> None:
        self.allowed_gap, self._latest_gap = allowed_gap, (math.nan, 0.0)

    def gap_beside(self, value: float) -> float:
        allowed = self.allowed_gap(self.bracket._replace(value=value))
        return max(allowed, FINEST_INTEGER_GAP * max(abs(value), 1.0))

    def is_open(self, bound: float) -> bool:
        """Whether decisions with this lower bound are still worth a search."""
        return self.value - bound > self.gap

    def report(self, bound: float, nodes: int) -> None:
        """The stopping rule is asked anew, since that is how a method watches the search."""
        self.raise_lower(bound)
        if self.point is not None:
            self._latest_gap = self.value, self.gap_beside(self.value)
        show_search(self.context, self.lower, self.value, nodes)

    def evaluate(self, point: Floats) -> float:
        trial = self.relax(point)
        return math.inf if trial is None else self.solve_outcomes(point, trial)

    def relax(self, point: Floats) -> Trial | None:
        """Solve the relaxation there, and keep its cut. None if it has no recourse."""
        self.relaxed.restart()
        if math.isinf(self.relaxed.evaluate(point)):
            return None
        solved = 0 if self.context.form.has_integer_recourse else len(self)
        return self.trials.setdefault(point.tobytes(), Trial(self.relaxed.costs.copy(), solved))

    def bound_of(self, trial: Trial) -> float:
        is_finite = np.isfinite(trial.costs).all()
        return self.risk.value(trial.costs, self.weights) if is_finite else math.inf

    def solve_outcomes(self, point: Floats, trial: Trial, cutoff: float = math.inf) -> float:
        """The decision's value, or a lower bound on it that has reached the cutoff."""
        context, first = self.context, self.context.form.first_value(point)
        for part in context.oracle.parts(len(self), _BATCHES):
            if part.stop > trial.solved and self.bound_of(trial) < cutoff:
                trial.costs[part] = first + context.oracle.values(point, self.deviations[part])
                trial.solved = part.stop
        if math.isinf(value := self.bound_of(trial)):
            exclusion.rule_out(context, point, self.deviations[trial.costs.argmax()])
            return value
        if self.is_binary:
            self.lift(point, value)
        if trial.is_exact:
            self.offer(point, trial.costs)
        return value

    def offer(self, point: Floats, costs: Floats) -> None:
        """Make the point the incumbent, if it is a decision and its exact costs are the least."""
        self.costs, value = costs, self.risk.value(costs, self.weights)
        if value < self.value and self.context.region.is_decision(point):
            self.point, self.value, self.best_costs = point, value, costs
            self.spread = self.relaxed.risk.spread(costs, self.weights)
            self.raise_lower(self.lower)

    def lift(self, decision: Floats, value: float) -> None:
        """Add an integer L-shaped cut: the highest cut, raised at this binary decision alone."""
        if self.context.region.lattice.holds(decision):
            cut = self.cuts[(self.cuts @ decision).argmax()]
            rise = max(value - cut @ decision, 0)
            self.planes.add(cut + rise * exclusion.indicator(self.context, decision))

    def add_outcome_cuts(self, point: Floats, recourse_cuts: Floats) -> None:
        """Blend one cut for each outcome's recourse cost into the cut that is highest here."""
        cuts = self.context.form.first_cut(point) + recourse_cuts
        weights, constant = self.relaxed.risk.weights(cuts @ point, self.weights)
        self.planes.add(weights @ cuts + constant * np.eye(1, len(point))[0])
