"""One fixed sample with an integer first stage, solved to a proven gap.

The relaxation is solved first, since its cuts are cheap. A search tree over the cuts then proposes
decisions, and for each one the continuous variables are optimised. HiGHS takes a tenth of a second
for even a small master, as long as a few hundred nodes here, so it gets the trees that grow large.
"""

import contextlib
import heapq
import itertools
import math
from collections import Counter

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.extensive_form import (
    close_by_extensive_form,
    easy_seconds,
    fits,
    own_share_of_time,
    show_search,
)
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.sample_solver import AllowedGap, Bracket, SampleSolver
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.milp import FINEST_INTEGER_GAP
from pyomo_sd.engine.solvers.polyhedron import Infeasible

_STALLS = 8
_NODES, FEW_NODES = 5000, 32
_CUTS_PER_NODE = 3
_SMALL_SECONDS = 2.0  # of a linear extensive form that is a better use of HiGHS than the masters
_NEXT_DIVE, _IDLE = 64, 32
# The share of a node's distance from the best value that a cut must make up.
_WORTH_CUTTING = 0.3


class BranchAndCut(SampleSolver):
    """Once there is a decision, it settles for `most_nodes` if that is given.

    What the search leaves open may go to HiGHS with every outcome written out, and with `extensive`
    it does so soon. HiGHS then sees the flows that a set-up switches on, and finds stronger cuts.
    """

    algorithm = "branch and cut"

    def __init__(
        self,
        context: Context,
        relaxed: LevelMethod,
        most_nodes: int | None = None,
        extensive: bool = False,
    ) -> None:
        super().__init__(relaxed.deviations, relaxed.weights, relaxed.risk, context.form.units)
        self.planes, self.has_stronger_cuts = relaxed.planes, relaxed.has_stronger_cuts
        self._most_nodes, self._extensive = FEW_NODES if extensive else most_nodes, extensive
        self._context = context
        self._relaxed = relaxed
        self._allowed_gap: AllowedGap = lambda solving: 0.0
        self._visits = Counter[bytes]()
        self._idle_attempts = 0  # at a node's cut, since one was last found

    @property
    def cuts(self) -> Floats:
        return self.planes.cuts

    def under(self, risk: RiskMeasure, keeps_cuts: bool = True) -> "BranchAndCut":
        return BranchAndCut(self._context, self._relaxed.under(risk, keeps_cuts))

    def evaluate(self, point: Floats) -> float:
        self._relaxed.restart()
        value, self.costs = self._relaxed.evaluate(point), self._relaxed.costs
        self._keep_if_best()
        return value

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        context, self._allowed_gap = self._context, allowed_gap
        may_hand_over = self._extensive or (self._most_nodes is None and fits(context, len(self)))
        if may_hand_over and not context.form.has_few_dimensions and self._hand_over():
            return not self._is_open(self.lower)
        is_small = self._extensive or easy_seconds(context, len(self)) <= _SMALL_SECONDS
        seconds = own_share_of_time(context, len(self)) if may_hand_over else math.inf
        with context.run.budget.at_most(seconds):
            is_closed = self._branch_and_cut(start, asks_highs=not (may_hand_over and is_small))
            if is_closed or not may_hand_over:
                return is_closed
        if self._hand_over():
            return not self._is_open(self.lower)
        return self._branch_and_cut(start, asks_highs=True)

    def _hand_over(self) -> bool:
        """False if the extensive form has no optimum."""
        self.algorithm = f"{BranchAndCut.algorithm}, then extensive form"

        def allowed_gap(bracket: Bracket) -> float:
            return self._allowed_gap(bracket) if self.point is None else self._gap() / 2

        return close_by_extensive_form(self._context, self, allowed_gap, is_relaxed=True)

    def _branch_and_cut(self, start: Floats, asks_highs: bool) -> bool:
        """If `asks_highs`, that solves the masters that the tree leaves open."""
        self.planes.forgets = True
        self._relaxed.solve(start, self._allowed_gap)
        self.lower, relaxed_best = self._relaxed.lower, self._relaxed.point
        assert relaxed_best is not None
        self._keep_if_best()
        self._visits.clear()
        self.planes.pin_bounding_cuts()
        if self.point is None:
            self._try(self._context.region.nearest_decision(relaxed_best))
        self._search_tree()
        if (self._most_nodes is not None or not asks_highs) and self.point is not None:
            return not self._is_open(self.lower)
        self.planes.forgets = False
        while self._is_open(self.lower):
            bound, decision = self.planes.integer_minimum(self._gap() / 4)
            self.raise_lower(bound)
            if self._is_open(self.lower) and not self._try(decision):
                return False
        return True

    def _gap(self) -> float:
        known = (self._relaxed if self.point is None else self).bracket
        size = abs(self.lower if self.point is None else self.value)
        allowed = self._allowed_gap(known) if math.isfinite(known.value) else 0.0
        return max(allowed, FINEST_INTEGER_GAP * max(size, 1.0))

    def _is_open(self, bound: float) -> bool:
        return self.value - bound > self._gap()

    def _search_tree(self) -> None:
        """Best bound first, with a few dives for good decisions. It raises `lower` as it goes."""
        region, order = self._context.region.polyhedron, itertools.count()
        nodes, settled = [(self.lower, next(order), (region.lower, region.upper))], math.inf
        for visited in range(self._most_nodes or _NODES):
            if not nodes or not self._is_open(nodes[0][0]):
                return
            bound, children = self._explore(heapq.heappop(nodes)[2])
            if children and (not visited or (visited >= _NEXT_DIVE and visited.bit_count() == 1)):
                self._dive(children)
            for child in children:
                heapq.heappush(nodes, (bound, next(order), child))
            settled = settled if children else min(settled, bound)
            least = min(settled, nodes[0][0] if nodes else math.inf)
            if least == math.inf and self.point is None:
                raise Infeasible
            self.raise_lower(least)
            show_search(self._context, self.lower, self.value, visited + 1)

    def _dive(self, boxes: list[Box]) -> None:
        """Round up one variable after another, which suits set-ups and openings; or else down."""
        for _ in range(2 * int(self._context.region.lattice.integer.sum())):
            before = self.value
            children = self._explore(boxes[0])[1]
            if not children and self.value == before:
                children = self._explore(boxes[1])[1]
            if not (boxes := children):
                return

    def _is_cut_off(self, point: Floats, worthwhile: float) -> bool:
        """Where the shortlists keep finding nothing, they are seldom asked."""
        self._idle_attempts += 1
        if self._idle_attempts > _IDLE and self._idle_attempts % _IDLE:
            return False
        if is_cut := self._relaxed.is_cut_off(point, worthwhile):
            self._idle_attempts = 0
        return is_cut

    def _explore(self, box: Box) -> tuple[float, list[Box]]:
        """A bound for the box, and its two halves if it is still worth searching."""
        lattice = self._context.region.lattice
        for attempt in itertools.count(1):
            self._context.run.budget.check()
            bound, point = self.planes.minimum_within(box) or (math.inf, np.empty(0))
            if math.isinf(bound) or not self._is_open(bound):
                break
            if halves := lattice.branches(box, point):
                worthwhile = bound + _WORTH_CUTTING * (self.value - bound)
                if attempt > _CUTS_PER_NODE or not self._is_cut_off(point, worthwhile):
                    return bound, halves
            elif not self._try(lattice.rounded(point)):
                break
        return bound, []

    def _try(self, decision: Floats) -> bool:
        """Add cuts that rule the decision out, or make it the best. False if that keeps failing."""
        relaxed, region, gap = self._relaxed, self._context.region, self._gap()
        self._visits[decision.tobytes()] += 1
        if self._visits[decision.tobytes()] > _STALLS:
            return False
        if self.point is not None and relaxed.is_cut_off(decision, self.value - gap / 2):
            return True
        relaxed.restart()
        is_feasible = math.isfinite(relaxed.evaluate(decision))
        self._keep_if_best()
        is_free = (region.polyhedron.lower < region.polyhedron.upper) & ~region.lattice.integer
        if is_feasible and is_free.any():
            self._optimise_continuous(decision, gap)
        return True

    def _optimise_continuous(self, decision: Floats, gap: float) -> None:
        relaxed, region = self._relaxed, self._context.region

        def enough(solving: object) -> float:
            return math.inf if relaxed.lower > self.value else gap / 4

        try:
            with region.fixing_integers(decision), contextlib.suppress(Infeasible):
                relaxed.solve(decision, enough)
                if relaxed.value <= self.value:
                    relaxed.polish()
        finally:
            self._keep_if_best()

    def _keep_if_best(self) -> None:
        relaxed, point = self._relaxed, self._relaxed.point
        if (
            point is not None
            and relaxed.value < self.value
            and self._context.region.is_decision(point)
        ):
            self.point, self.value = point, relaxed.value
            self.spread, self.best_costs = relaxed.spread, relaxed.best_costs
