"""One fixed sample, solved to a proven gap though its objective is not convex.

The linear relaxation's cuts come first. A binary first stage is then searched with integer L-shaped
cuts, and any other with Lagrangian cuts. What those leave open goes to HiGHS as an extensive form.
A decision's value always comes from integer solves.
"""

import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact import exclusion
from pyomo_sd.engine.exact.branch_and_cut import BranchAndCut
from pyomo_sd.engine.exact.extensive_form import decision_in, extensive_form_of
from pyomo_sd.engine.exact.lagrangian import lagrangian_cuts
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.sample_solver import AllowedGap
from pyomo_sd.engine.forms.risk_measures import (
    EXPECTATION,
    MeanExcess,
    MeanSemiDeviation,
    RiskMeasure,
)
from pyomo_sd.engine.solvers.milp import Unfinished
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.errors import Signal
from pyomo_sd.problem.extensive import most_outcomes

# Lagrangian cuts go on while each few close this share of the gap. A small extensive form, in
# outcomes times nonzeros, is given less patience.
_PROGRESS, _PATIENCE, _PATIENCE_IF_SMALL = 0.05, 8, 2
_SMALL = 100_000
_MOST_CUTS = 200
# A binary search gets a Lagrangian cut after this many decisions, and again at each doubling. It
# gives way to the extensive form after the second number.
_FIRST_LAGRANGIAN, _MOST_DECISIONS = 16, 2048
_TARGET_MOVES = 5
# An L-shaped cut removes one decision, so HiGHS would search the whole tree again for each.
_NODES = 200_000


class _Outgrown(Signal):
    """The search has tried too many decisions."""


class IntegerRecourseSearch(BranchAndCut):
    """The scheme is `auto`, `cuts` (never the extensive form) or `rm_asd`."""

    def __init__(
        self,
        context: Context,
        relaxed: LevelMethod,
        risk: RiskMeasure,
        scheme: str,
        extensive: bool = False,
        tolerated_gaps: float = 1.0,
    ) -> None:
        super().__init__(context, relaxed)
        self.risk, self._scheme = risk, scheme
        self._is_binary = exclusion.is_binary(context)
        self._known: dict[bytes, Floats] = {}  # by decision, its true cost in each outcome
        self._tried = 0
        fits = len(relaxed) <= most_outcomes(context.form.program.linear_model)
        self._may_fall_back = scheme != "cuts" and fits and context.form.curvature is None
        self._skips_cuts, self._tolerated_gaps = extensive and self._may_fall_back, tolerated_gaps
        self._most_tried = math.inf
        self._nodes_before_highs = _NODES

    def under(self, risk: RiskMeasure, keeps_cuts: bool = True) -> "IntegerRecourseSearch":
        relaxed = self._relaxed.under(risk.convex_part, keeps_cuts)
        other = IntegerRecourseSearch(self._context, relaxed, risk, self._scheme)
        other._known = self._known
        return other

    def evaluate(self, point: Floats) -> float:
        self._relaxed.restart()
        if math.isinf(self._relaxed.evaluate(point)):
            return math.inf
        return self._true_value(point, math.inf)

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        self._allowed_gap, proven = allowed_gap, -math.inf
        if self._skips_cuts:
            self._relaxed.solve(start, allowed_gap)  # which explains an infeasible problem
            self._solve_extensive_form()
            return not self._is_open(self.lower)
        if self._scheme == "rm_asd" and isinstance(self.risk, MeanSemiDeviation):
            proven = self._move_target(start, self.risk.weight)
        try:
            (self._search if self._is_binary else self._alternate)(start)
        finally:
            self.raise_lower(proven)
        if self._may_fall_back and self.value - self.lower > self._tolerated_gaps * self._gap():
            self._solve_extensive_form()
        return not self._is_open(self.lower)

    def _search(self, start: Floats) -> None:
        self._relaxed.restart()
        self._most_tried = self._tried + _MOST_DECISIONS if self._may_fall_back else math.inf
        try:
            self._branch_and_cut(start, self._allowed_gap)
        except _Outgrown:
            return
        finally:
            self._most_tried = math.inf

    def _alternate(self, start: Floats) -> None:
        """Minimise the cuts, and cut off the minimiser."""
        context, relaxed = self._context, self._relaxed
        has_integers = context.region.lattice.integer.any()
        convex = BranchAndCut(context, relaxed) if has_integers else relaxed
        relaxed.restart()
        convex.solve(start, self._allowed_gap)
        self.lower, point = min(convex.lower, self.value), convex.point
        lowers: list[float] = []
        self.planes.forgets = False
        is_small = self._may_fall_back and len(self) * context.oracle.size <= _SMALL
        patience = _PATIENCE_IF_SMALL if is_small else _PATIENCE
        while point is not None and len(lowers) < _MOST_CUTS:
            if math.isfinite(self.evaluate(point)) and not self._is_open(self.lower):
                return
            lowers.append(self.lower)
            gap = min(self.value - self.lower, 1 + abs(self.lower))
            if len(lowers) > patience and self.lower - lowers[-1 - patience] < _PROGRESS * gap:
                return
            if relaxed.point is not None:
                self._add_lagrangian_cut(point)
            bound, point = (
                self.planes.integer_minimum(self._gap() / 4)
                if has_integers
                else self.planes.minimum()
            )
            self.raise_lower(bound)
            point = point if math.isfinite(bound) else None

    def _solve_extensive_form(self) -> None:
        context, relaxed = self._context, self._relaxed
        milp = extensive_form_of(context, relaxed.deviations, relaxed.weights, self.risk)

        def allowed_gap(value: float) -> float:
            return max(self._allowed_gap(self.bracket._replace(value=value)), 0.0)

        try:
            found = milp.solve(context.run.budget, allowed_gap)
        except Unfinished as stop:
            if stop.x is not None:
                self._keep(decision_in(context, stop.x), float(milp.cost @ stop.x))
            self.raise_lower(stop.lower)
            raise
        except Infeasible:
            if self.point is None:
                raise
            return  # only by rounding
        self.lower, point = max(self.lower, found.lower), decision_in(context, found.x)
        try:
            self.evaluate(point)
        finally:
            self._keep(point, found.value)
            self.lower = min(self.lower, self.value)

    def _move_target(self, start: Floats, weight: float) -> float:
        """RM-ASD (Venkatachalam and Ntaimo). Returns its bound, and leaves its cuts.

        With a target at the least mean, an expected excess is below the semi-deviation's objective.
        The target then moves to each decision's own mean. That finds good decisions, but its
        optimum stays a bound only once the weight times the target's rise is taken off.
        """
        step = self.under(EXPECTATION, keeps_cuts=False)
        step.solve(start, self._allowed_gap)
        least = proven = step.lower
        targets: list[float] = []
        while step.point is not None:
            for cut in step.planes.cuts:
                self.planes.add(cut)
            self.evaluate(step.point)  # which adds the subgradient cut
            proven = max(proven, step.lower)
            target = float(self._relaxed.weights @ self.costs) if targets else least
            if not self._is_open(proven) or target in targets or len(targets) == _TARGET_MOVES:
                break
            targets.append(target)
            start = step.point
            step = self.under(
                MeanExcess(target, weight, 1 - weight, weight * least), keeps_cuts=False
            )
            step.solve(start, self._allowed_gap)
        return proven

    def _keep_if_best(self) -> None:
        """Called with the relaxation's best point, whose own value is no more than a bound."""
        relaxed, lattice = self._relaxed, self._context.region.lattice
        if relaxed.point is None or relaxed.value >= self.value or not lattice.holds(relaxed.point):
            return
        point = lattice.rounded(relaxed.point)
        relaxed.restart()
        if math.isinf(relaxed.evaluate(point)):
            return
        self._true_value(point, self.value)
        self._tried += 1
        if (
            self._tried >= _FIRST_LAGRANGIAN
            and self._tried.bit_count() == 1
            and self.point is not None
        ):
            self._add_lagrangian_cut(self.point)
        if self._tried > self._most_tried:
            raise _Outgrown

    def _true_value(self, point: Floats, cutoff: float) -> float:
        """After the relaxation was evaluated there. Past the cutoff, a lower bound will do."""
        context, relaxed, key = self._context, self._relaxed, point.tobytes()
        costs, first = self._known.get(key, relaxed.costs.copy()), context.form.first_value(point)
        is_open = key not in self._known and context.form.has_integer_recourse
        for part in context.oracle.parts(len(costs)) if is_open else ():
            costs[part] = first + context.oracle.values(point, relaxed.deviations[part])
            if np.isinf(costs[part]).any():
                exclusion.rule_out(context, point, relaxed.deviations[np.isinf(costs).argmax()])
                return math.inf
            if self.risk.value(costs, relaxed.weights) > cutoff:
                break
        else:
            self.costs = self._known[key] = costs
        value = self.risk.value(costs, relaxed.weights)
        if self._is_binary:
            cut = self.planes.cuts[(self.planes.cuts @ point).argmax()]
            self.planes.add(cut + max(value - cut @ point, 0) * exclusion.indicator(context, point))
        if value < self.value and context.region.lattice.holds(point):
            self._keep(point, value)
            self.spread = relaxed.risk.spread(costs, relaxed.weights)
        return value

    def _keep(self, point: Floats, value: float) -> None:
        if value < self.value:
            self.point, self.value = point, value
            self.best_costs = self._known.get(point.tobytes(), np.empty(0))

    def _add_lagrangian_cut(self, point: Floats) -> None:
        context, relaxed = self._context, self._relaxed
        if not context.form.has_integer_recourse:
            return
        first = context.form.first_cut(point)
        targets = self._known.get(point.tobytes(), np.full(len(self), np.inf)) - first @ point
        cuts = first + lagrangian_cuts(context, point, relaxed.deviations, targets)
        weights, constant = relaxed.risk.weights(cuts @ point, relaxed.weights)
        self.planes.add(weights @ cuts + constant * np.eye(1, len(point))[0])
