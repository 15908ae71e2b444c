"""A sample with many integer first-stage variables and a continuous recourse, to a proven gap.

The second stage is strengthened, and PDHG solves the relaxation. A first stage of few dimensions is
then searched in one tree. In a larger one the tree searches neighbourhoods for decisions, beside
the relaxation's bound. What that does not close in good time goes to HiGHS.
"""

import contextlib
import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branching.branch_and_cut import BranchAndCut
from pyomo_sd.engine.exact.branching.neighbourhoods import Neighbourhoods
from pyomo_sd.engine.exact.branching.patience import Patience
from pyomo_sd.engine.exact.branching.rounding import rounded
from pyomo_sd.engine.exact.branching.search_tree import SearchTree
from pyomo_sd.engine.exact.extensive_form import close_by_extensive_form, fits, show_search
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.pdhg import Pdhg
from pyomo_sd.engine.exact.primal_dual import PrimalDual
from pyomo_sd.engine.exact.sample_solver import AllowedGap, SampleSolver
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, RiskMeasure
from pyomo_sd.engine.master.multicut import MultiCutMaster
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.milp import FINEST_INTEGER_GAP
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.engine.strengthening.flow_bounds import with_flow_bounds
from pyomo_sd.engine.strengthening.lifted_rows import with_lifted_rows

# PDHG's steps to the first bound, and in all. It takes more while that adds this share of the gap.
_FIRST_STEPS, _MOST_STEPS, _WORTH_STEPS = 500, 20_000, 0.05
_THRESHOLDS, _REPAIRS = (0.1, 0.5), 5
_NODES_IN_NEIGHBOURHOOD, _IDLE_NEIGHBOURHOODS = 150, 40
# A neighbourhood is searched for decisions that are better by this share of the allowed gap.
_WORTH_FINDING = 0.02


class BranchAndBenders(SampleSolver):
    """For a linear objective under the expectation."""

    algorithm = "branch and Benders cut"

    def __init__(
        self, context: Context, deviations: Floats, weights: Floats, cuts: Floats | None
    ) -> None:
        self._given, self._given_deviations = context, deviations
        form, deviations = with_flow_bounds(context.form, deviations, weights)
        super().__init__(deviations, weights, EXPECTATION, context.form.units)
        self._context = Context(
            with_lifted_rows(form), context.streams, context.run, is_sparse=True
        )
        self._context.region.adopt(context.region.state())
        self._relaxed = PrimalDual(self._context, deviations, weights, cuts=cuts)
        self._bases = self._context.oracle.new_bases(len(weights))
        self._spacing = form.first_spacing
        self._allowed_gap: AllowedGap = lambda bracket: 0.0
        self._gap, self._share_of_gap, self._nodes = 0.0, 1.0, 0
        self._patience = Patience(self._context, len(weights))

    @property
    def cuts(self) -> Floats:
        return self._relaxed.cuts

    def under(self, risk: RiskMeasure, keeps_cuts: bool = True) -> SampleSolver:
        return self._plain(risk, self.cuts if keeps_cuts else None)

    def evaluate(self, point: Floats) -> float:
        self._relaxed.restart()
        value, self.costs = self._relaxed.evaluate(point), self._relaxed.costs
        if value < self.value and self._context.region.is_decision(point):
            self.point, self.value = point, value
            self.spread, self.best_costs = self._relaxed.spread, self.costs
        return value

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        self._allowed_gap, self._patience = allowed_gap, Patience(self._context, len(self))
        try:
            return self._solve(start)
        except (Infeasible, Unbounded):  # the plain form's verdict comes with its reasons
            return self._solve_plainly(start)
        finally:
            self._given.oracle.pivots += self._patience.pivots

    def cutoff(self) -> float:
        return self.value - self._share_of_gap * self._gap

    def cuts_at(self, point: Floats) -> tuple[float, Floats] | None:
        context, oracle = self._context, self._context.oracle
        value, cuts = context.form.first_value(point), np.empty((len(self), len(point)))
        for part in oracle.parts(len(self)):
            deviations, bases = self.deviations[part], self._bases[part]
            values, minorants = oracle.cuts(point, deviations, bases)
            if context.rule_out(point, values, minorants, deviations):
                return None
            value += float(self.weights[part] @ values)
            cuts[part] = minorants.affine
        return value, cuts

    def offer(self, point: Floats) -> None:
        if (decision := self._context.region.mended(point)) is not None:
            self.evaluate(decision)
        self._is_open()

    def _solve(self, start: Floats) -> bool:
        context, region = self._context, self._context.region.polyhedron
        if self.point is None and (len(self.cuts) or self._given.warm_start):  # a known decision
            self.offer(start)
        relaxed, cuts = self._solve_root(start)
        tree = None if cuts is None else self._tree((region.lower, region.upper), cuts)
        with contextlib.suppress(Unbounded):  # the cuts, and not the problem
            if tree and context.form.has_few_dimensions:
                self._grow(tree, is_patient=False)
            elif cuts is not None and self.point is not None:
                self._search_neighbourhoods(relaxed, cuts)
        if self._is_open() and fits(context, len(self)):
            self.algorithm = f"{BranchAndBenders.algorithm}, then extensive form"
            close_by_extensive_form(context, self, lambda bracket: self._gap_beside(bracket.value))
        elif tree:
            self._grow(tree, is_patient=True)
        if self.point is None or math.isinf(self.lower):
            return self._solve_plainly(start)
        return not self._is_open()

    def _solve_root(self, start: Floats) -> tuple[Floats, Floats | None]:
        """The relaxation's estimated optimum, and cuts that prove its bound if there are any."""
        context, relaxed, steps, best = self._context, self._relaxed, _FIRST_STEPS, None
        pdhg = Pdhg(context, self.deviations, self.weights, start)
        while pdhg.steps < _MOST_STEPS:
            pdhg.run(steps, context.run.budget)
            self._patience.count_steps(steps)
            if not np.isfinite(pdhg.residual):
                return start, best
            self._round(pdhg.point)
            relaxed.restart()
            cuts, before, steps = relaxed.prove_bound(pdhg), self.lower, pdhg.steps
            self.raise_lower(relaxed.lower)
            best = cuts if cuts is not None and relaxed.lower > before else best
            gap = max(self._gap_beside(self.lower), _WORTH_STEPS * (self.value - self.lower))
            is_settled = self.lower - before <= _WORTH_STEPS * gap
            is_late = not self._patience.lasts() and fits(context, len(self))
            if not self._is_open() or is_settled or is_late:
                break
        return pdhg.point, best

    def _round(self, relaxed: Floats) -> None:
        for threshold in _THRESHOLDS[: 1 if self.point is not None else None]:
            point = rounded(self._context, relaxed, threshold)
            for _ in range(_REPAIRS):
                if math.isfinite(self.evaluate(point)):
                    break
                point = self._context.region.nearest_decision(point)

    def _search_neighbourhoods(self, relaxed: Floats, cuts: Floats) -> None:
        context, idle = self._context, 0
        neighbourhoods = Neighbourhoods(context.form, context.region.polyhedron)
        while idle < _IDLE_NEIGHBOURHOODS and self._is_open() and self._patience.lasts():
            before, box = self.value, neighbourhoods.around(relaxed, self.incumbent)
            tree = self._tree(box, cuts)
            self._share_of_gap = _WORTH_FINDING
            tree.grow(lambda own: own.nodes < _NODES_IN_NEIGHBOURHOOD and self._goes_on(own))
            neighbourhoods.learn(tree.is_done)
            idle = 0 if self.value < before else idle + 1

    def _grow(self, tree: SearchTree, is_patient: bool) -> None:
        def should_go_on(own: SearchTree) -> bool:
            self.raise_lower(own.lower)
            excess = self.value - self.lower - self._gap
            return self._goes_on(own, is_patient or self._patience.may_close(excess))

        self._share_of_gap = 1.0
        try:
            tree.grow(should_go_on)
        finally:
            if tree.lower == math.inf and self.point is None:
                raise Infeasible
            self.raise_lower(tree.lower)

    def _tree(self, box: Box, cuts: Floats) -> SearchTree:
        context = self._context
        master = MultiCutMaster(context.region, box, context.form.first_cost, self.weights, cuts)
        free = master.free
        return SearchTree(master, (box[0][free], box[1][free]), self._spacing[free], self)

    def _goes_on(self, tree: SearchTree, is_patient: bool = False) -> bool:
        self._context.run.budget.check()
        self._nodes += self._patience.count_tree(tree)
        return self._is_open() and (is_patient or self._patience.lasts())

    def _is_open(self) -> bool:
        self._gap = self._gap_beside(self.value)
        show_search(self._context, self.lower, self.value, self._nodes)
        return self.point is None or self.lower < self.value - self._gap

    def _gap_beside(self, value: float) -> float:
        if math.isinf(value):
            return 0.0
        allowed = self._allowed_gap(self.bracket._replace(value=value))
        return (1 - 1e-6) * max(allowed, FINEST_INTEGER_GAP * max(abs(value), 1.0))

    def _plain(self, risk: RiskMeasure, cuts: Floats | None) -> BranchAndCut:
        sample = self._given, self._given_deviations, self.weights
        return BranchAndCut(self._given, LevelMethod(*sample, cuts=cuts, risk=risk))

    def _solve_plainly(self, start: Floats) -> bool:
        plain = self._plain(EXPECTATION, None)
        self.algorithm = plain.algorithm
        is_closed = plain.solve(start, self._allowed_gap)
        self.evaluate(plain.incumbent)
        self.raise_lower(plain.lower)
        return is_closed
