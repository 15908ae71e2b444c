"""The steps that solve a sample with integer recourse, and the share of the effort for each.

The linear relaxation gives the first cuts, a bound and a decision. A tree then searches a binary
first stage, or a small monotone one, and any other gets Lagrangian cuts. What those leave open goes
to HiGHS as an extensive form.
"""

import math
from functools import cached_property

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branching.branch_and_cut import BranchAndCut
from pyomo_sd.engine.exact.extensive_form import close_by_extensive_form, own_share_of_time
from pyomo_sd.engine.exact.integer_recourse.binary_tree import BinaryTree
from pyomo_sd.engine.exact.integer_recourse.boxes import BoxTree
from pyomo_sd.engine.exact.integer_recourse.completion import (
    optimise_continuous,
    search_from_incumbent,
)
from pyomo_sd.engine.exact.integer_recourse.fenchel import FenchelCuts
from pyomo_sd.engine.exact.integer_recourse.lagrangian import lagrangian_cuts
from pyomo_sd.engine.exact.integer_recourse.sample import IntegerSample
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.sample_solver import AllowedGap, Bracket
from pyomo_sd.engine.forms.risk_measures import (
    EXPECTATION,
    MeanExcess,
    MeanSemiDeviation,
    RiskMeasure,
)
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.problem.extensive import most_outcomes

# These schemes never write the extensive form.
CUTS_ALONE = ("cuts", "lagrangian", "fenchel")
# A binary search that has solved fewer decisions is quicker with neither kind of cut, so it gets
# them sooner only if they are asked for by name.
_DECISIONS_BEFORE_CUTS = 16
# Cuts at the master's minimisers go on while each few close this share of the gap. A small
# extensive form, in outcomes times nonzeros, is given less patience.
_PROGRESS, _PATIENCE, _PATIENCE_IF_SMALL = 0.05, 8, 2
_SMALL = 100_000
_MOST_CUTS = 200
# With so few outcomes, such cuts are not worth trying before the extensive form.
_FEW_OUTCOMES = 16
# The relaxation gives its first decision at this relative gap.
_ROUGH_GAP = 0.02
# With whole decisions it is solved no further than this, since the integer cuts come next.
_WHOLE_GAP, _WHOLE_NODES = 1e-3, 2000
_TARGET_MOVES = 5


class IntegerRecourseSearch(IntegerSample):
    """The scheme is `auto`, `rm_asd`, or one of `CUTS_ALONE`."""

    def __init__(
        self,
        context: Context,
        relaxed: LevelMethod,
        risk: RiskMeasure,
        scheme: str,
        extensive: bool = False,
        tolerated_gaps: float = 1.0,
    ) -> None:
        super().__init__(context, relaxed, risk)
        self._scheme, self._tolerated_gaps = scheme, tolerated_gaps
        self._has_cuts_alone = scheme in CUTS_ALONE
        fits = len(relaxed) <= most_outcomes(context.form.program.linear_model)
        self._may_fall_back = not self._has_cuts_alone and fits and context.form.curvature is None
        self._skips_cuts = extensive and self._may_fall_back
        self._tree: BinaryTree | BoxTree | None = None

    def under(self, risk: RiskMeasure, keeps_cuts: bool = True) -> "IntegerRecourseSearch":
        relaxed = self.relaxed.under(risk.convex_part, keeps_cuts)
        other = IntegerRecourseSearch(self.context, relaxed, risk, self._scheme)
        other.trials = self.trials
        return other

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        self.aim_for(allowed_gap)
        self._tree = None
        if self.point is None and len(self.cuts):  # it resumes, and the start was the incumbent
            self.evaluate(self.context.region.nearest_decision(start))
        if self._scheme == "rm_asd" and isinstance(self.risk, MeanSemiDeviation):
            self.raise_lower(self._move_target(start, self.risk.weight))
        context, is_done = self.context, True
        seconds = own_share_of_time(context, len(self)) / 2 if self._may_fall_back else math.inf
        if not self._may_fall_back or context.form.has_few_dimensions:
            is_done = self._take_turns(start, seconds)
        if self._may_fall_back and self.value - self.lower > self._tolerated_gaps * self.gap:
            self._hand_over(start, math.inf if is_done else seconds)
        return not self.is_open(self.lower)

    def polish(self) -> None:
        has_continuous = not self.context.region.lattice.integer.all()
        if self.point is not None and has_continuous and self._may_fall_back:
            optimise_continuous(self)

    def _take_turns(self, start: Floats, seconds: float) -> bool:
        """Decompose for two turns, and on while each halves the gap. False if that was too few."""
        budget, gaps = self.context.run.budget, list[float]()
        while len(gaps) < 2 or gaps[-1] < gaps[-2] / 2:
            with budget.at_most(seconds):
                self._decompose(start)
                return True
            gaps.append(self.value - self.lower)
        return False

    def _decompose(self, start: Floats) -> None:
        """If it was stopped, it goes on from about where it was."""
        if self._tree is None:
            self._solve_relaxation(start)
            if self._skips_cuts or not self.is_open(self.lower):
                return
            self._tree = self._first_stage_tree()
        if self._tree is not None:
            self._tree.run()
        is_hopeless = self._may_fall_back and len(self) <= _FEW_OUTCOMES
        if not self.is_binary and not is_hopeless and self.is_open(self.lower):
            self._solve_with_whole_decisions(start)
            self._alternate()

    def _solve_relaxation(self, start: Floats) -> None:
        """Roughly at first, for an early bound and decision."""

        def rough_gap(solving: Bracket) -> float:
            self.raise_lower(solving.lower)
            return _ROUGH_GAP * abs(solving.value)

        def fine_gap(solving: Bracket) -> float:
            self.raise_lower(solving.lower)
            return self.allowed_gap(solving if self.point is None else self.bracket)

        relaxed, self.planes.forgets = self.relaxed, True
        relaxed.restart()
        relaxed.solve(start, rough_gap)
        best = relaxed.incumbent
        if self.point is None:
            self.evaluate(self._generous_decision(best))
        relaxed.restart()
        is_worth_it = not self._may_fall_back or (self.is_binary and not self._skips_cuts)
        relaxed.solve(best, fine_gap if is_worth_it else rough_gap)
        self.raise_lower(relaxed.lower)
        self.planes.pin_bounding_cuts()

    def _generous_decision(self, point: Floats) -> Floats:
        """Rounding up suits set-ups and openings, and leaves the second stage room."""
        region, units = self.context.region, self.context.form.units.decision
        above = np.where(
            region.lattice.integer, np.ceil(point[1:] * units - 0.1) / units, point[1:]
        )
        return region.nearest_decision(np.append(1.0, above))

    def _first_stage_tree(self) -> BinaryTree | BoxTree | None:
        if self.is_binary:
            first = 1 if self._scheme in ("lagrangian", "fenchel") else _DECISIONS_BEFORE_CUTS
            return BinaryTree(self, self._strengthen, first, self._may_fall_back)
        is_wanted = not self._has_cuts_alone and self.context.form.has_integer_recourse
        return BoxTree(self) if is_wanted else None

    def _solve_with_whole_decisions(self, start: Floats) -> None:
        """Relax the second stage alone. Its cuts are cheap, and that is often most of the way."""
        if not self.context.region.lattice.integer.any():
            return
        convex = BranchAndCut(self.context, self.relaxed, _WHOLE_NODES)

        def allowed_gap(solving: Bracket) -> float:
            self.raise_lower(convex.lower)
            return max(self.allowed_gap(solving), _WHOLE_GAP * abs(solving.value))

        self.relaxed.restart()
        try:
            convex.solve(start, allowed_gap)
        finally:
            self.raise_lower(convex.lower)
            if convex.point is not None:
                with self.context.run.budget.overtime():
                    self.evaluate(convex.point)

    def _alternate(self) -> None:
        """Minimise the cuts, and cut off the minimiser."""
        lowers: list[float] = []
        self.planes.forgets = False
        is_small = self._may_fall_back and len(self) * self.context.oracle.size <= _SMALL
        patience = _PATIENCE_IF_SMALL if is_small else _PATIENCE
        for _ in range(_MOST_CUTS):
            has_integers = self.context.region.lattice.integer.any()
            bound, point = (
                self.planes.integer_minimum(self.gap / 4) if has_integers else self.planes.minimum()
            )
            self.report(bound, len(lowers))
            if math.isinf(bound) or not self.is_open(self.lower):
                return
            if (trial := self.relax(point)) is None:
                continue
            self.solve_outcomes(point, trial)
            lowers.append(self.lower)
            gap = min(self.value - self.lower, 1 + abs(self.lower))
            if len(lowers) > patience and self.lower - lowers[-1 - patience] < _PROGRESS * gap:
                return
            self._strengthen(point)

    def _strengthen(self, point: Floats) -> None:
        """Add a cut that sees the integer variables, at a decision that has been evaluated."""
        form = self.context.form
        if not form.has_integer_recourse:
            return
        if self._scheme == "fenchel":
            cuts = self._fenchel.benders_cuts(point)
        else:
            targets = self.trials[point.tobytes()].costs - form.first_value(point)
            cuts = lagrangian_cuts(self.context, point, self.deviations, targets)
        self.add_outcome_cuts(point, cuts)

    @cached_property
    def _fenchel(self) -> FenchelCuts:
        return FenchelCuts(self.context, self.deviations)

    def _hand_over(self, start: Floats, trial_seconds: float) -> None:
        """If HiGHS is far behind after its trial, decomposition gets the rest of the time."""
        self.algorithm = "extensive form"
        has_start = self.point is not None and math.isfinite(self.lower)
        if has_start and not search_from_incumbent(self, trial_seconds):
            self.algorithm = IntegerSample.algorithm
            self._decompose(start)
            if self.is_open(self.lower):
                self._hand_over(start, math.inf)
        elif self.is_open(self.lower):
            self._solve_extensive_form(start)

    def _solve_extensive_form(self, start: Floats) -> None:
        """From nothing. Without a bound to start from, HiGHS's own shows that it had an optimum."""
        self.context.run.budget.check()
        known, self.lower = self.lower, -math.inf
        try:
            close_by_extensive_form(self.context, self, self.allowed_gap)
            has_optimum = self.lower > -math.inf or self.point is not None
        finally:
            self.raise_lower(known)
        if not has_optimum:
            self.relaxed.restart()
            self.relaxed.solve(start, self.allowed_gap)  # which explains most verdicts
            raise Infeasible

    def _move_target(self, start: Floats, weight: float) -> float:
        """RM-ASD (Venkatachalam and Ntaimo). Returns its bound, and leaves its cuts.

        With a target at the least mean, an expected excess is below the semi-deviation's objective.
        The target then moves to each decision's own mean. That finds good decisions, but its
        optimum stays a bound only once the weight times the target's rise is taken off.
        """
        step = self.under(EXPECTATION, keeps_cuts=False)
        step.solve(start, self.allowed_gap)
        least = proven = step.lower
        targets: list[float] = []
        while step.point is not None:
            for cut in step.planes.cuts:
                self.planes.add(cut)
            self.evaluate(step.point)  # which adds the subgradient cut
            proven = max(proven, step.lower)
            target = float(self.weights @ self.costs) if targets else least
            if not self.is_open(proven) or target in targets or len(targets) == _TARGET_MOVES:
                break
            targets.append(target)
            start = step.point
            step = self.under(
                MeanExcess(target, weight, 1 - weight, weight * least), keeps_cuts=False
            )
            step.solve(start, self.allowed_gap)
        return proven
