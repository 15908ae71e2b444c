"""The integer L-shaped method, in one tree over a binary first stage.

Linear and integer evaluations alternate (Angulo, Ahmed and Dey, 2016), and nodes are taken best
first. So a decision is solved in whole numbers only once its relaxation is the least bound that is
left. That spares the poor decisions, whose second stages tend to be the hard ones.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.integer_recourse.sample import IntegerSample
from pyomo_sd.engine.kernel.propagation import make_system, tighten_bounds, trail_for
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.polyhedron import Infeasible

_CUTS_PER_NODE, _STALLS = 3, 64
# The share of a node's distance from the best relaxed value that a cut must make up.
_WORTH_CUTTING = 0.3
_FIRST_DIVE = 512  # after so many nodes, and again at each doubling
# Where the extensive form can take over. The first is in nodes times first-stage variables.
_MOST_WORK, _MOST_DECISIONS = 2_000_000, 2048


class BinaryTree:
    """A search that was stopped can be run on.

    `strengthen` adds a cut at a decision. It is called once `first_cut` decisions have been solved
    in whole numbers, and again at each doubling.
    """

    def __init__(
        self,
        sample: IntegerSample,
        strengthen: Callable[[Floats], None],
        first_cut: int,
        may_give_up: bool,
    ) -> None:
        self._sample, self._strengthen, self._may_give_up = sample, strengthen, may_give_up
        self._first_cut = first_cut
        self._order, region = itertools.count(0, -1), sample.context.region.polyhedron
        self._nodes = [(sample.lower, next(self._order), (region.lower, region.upper))]
        limits, spacing = (region.row_lower, region.row_upper), sample.context.form.first_spacing
        self._system = make_system(region.matrix, limits, (region.lower, region.upper), spacing)
        self._trail = trail_for(self._system)
        self._settled = math.inf  # the least bound of the closed nodes
        self._visited, self._solved = 0, set[bytes]()
        self._visits = Counter[bytes]()
        # The decision whose relaxation is least, among those not yet solved in whole numbers.
        self._promising: tuple[float, Floats | None] = (math.inf, None)

    def run(self) -> None:
        sample, nodes = self._sample, self._nodes
        while nodes and sample.is_open(nodes[0][0]) and not self._is_outgrown():
            bound, boxes = self._explore(nodes[0][2], nodes[0][0])
            heapq.heappop(nodes)
            for box in reversed(boxes):
                heapq.heappush(nodes, (bound, next(self._order), box))
            self._settled = self._settled if boxes else min(self._settled, bound)
            least = min(self._settled, nodes[0][0] if nodes else math.inf)
            if least == math.inf and sample.point is None:
                raise Infeasible
            self._visited += 1
            sample.report(least, self._visited)
            if nodes and _is_due(self._visited, _FIRST_DIVE):
                self._improve_incumbent(nodes[0][2])

    def _is_outgrown(self) -> bool:
        work = self._visited * self._sample.cuts.shape[1]
        return self._may_give_up and (work > _MOST_WORK or len(self._solved) > _MOST_DECISIONS)

    def _explore(self, box: Box, key: float) -> tuple[float, list[Box]]:
        """A bound for the box, and what is left of it. It waits its turn once it passes `key`.

        A dive has a key of minus infinity, and solves only relaxations.
        """
        sample, lattice = self._sample, self._sample.context.region.lattice
        if (narrow := self._propagated(box)) is None:
            return math.inf, []
        box = narrow
        for attempt in itertools.count(1):
            sample.context.run.budget.check()
            bound, point = sample.planes.minimum_within(box) or (math.inf, np.empty(0))
            bound = max(bound, key)
            if bound == math.inf or not sample.is_open(bound):
                break
            if halves := lattice.branches(box, point):
                if attempt > _CUTS_PER_NODE or not self._is_cut_off(point, bound):
                    return bound, halves
            elif bound > key + sample.gap / 4 and key > -math.inf:
                return bound, [box]
            elif not self._refine(decision := lattice.rounded(point), bound, key > -math.inf):
                return self._without(decision, box, bound)
        return bound, []

    def _propagated(self, box: Box) -> Box | None:
        """Fix each variable whose other value would break a row. None if a row must break."""
        system = self._system._replace(lower=box[0].copy(), upper=box[1].copy(), is_thorough=False)
        return (system.lower, system.upper) if tighten_bounds(system, self._trail) else None

    def _is_cut_off(self, point: Floats, bound: float) -> bool:
        sample = self._sample
        reach = max(min(sample.value, self._promising[0]) - bound, sample.gap)
        return reach < math.inf and sample.relaxed.is_cut_off(point, bound + _WORTH_CUTTING * reach)

    def _refine(self, decision: Floats, bound: float, may_solve: bool) -> bool:
        """Raise the cuts at a decision by the cheapest means that is left. False if none is."""
        sample, name = self._sample, decision.tobytes()
        self._visits[name] += 1
        trial, worthwhile = sample.trials.get(name), bound + sample.gap / 4
        if trial is None:
            is_fresh = self._visits[name] <= _STALLS // 2
            if not (is_fresh and sample.relaxed.is_cut_off(decision, worthwhile)):
                self._relax(decision)
        elif worthwhile < (known := sample.bound_of(trial)) < math.inf and not trial.is_exact:
            if not sample.relaxed.is_cut_off(decision, known - sample.gap / 8):
                sample.lift(decision, known)
        elif may_solve:
            self._solve(decision)
        else:
            return False
        return self._visits[name] <= _STALLS

    def _relax(self, decision: Floats) -> None:
        trial = self._sample.relax(decision)
        if trial is not None and (value := self._sample.bound_of(trial)) < self._promising[0]:
            self._promising = value, decision

    def _solve(self, decision: Floats) -> None:
        sample, name = self._sample, decision.tobytes()
        sample.solve_outcomes(decision, sample.trials[name], sample.value - sample.gap / 2)
        if self._promising[1] is not None and self._promising[1].tobytes() == name:
            self._promising = math.inf, None
        if name not in self._solved:
            self._solved.add(name)
            if _is_due(len(self._solved), self._first_cut) and sample.point is not None:
                self._strengthen(sample.point)

    def _without(self, decision: Floats, box: Box, bound: float) -> tuple[float, list[Box]]:
        """Where cuts keep failing to remove a decision, as by rounding, branching does."""
        sample, (lower, upper) = self._sample, box
        if not (lower < upper).any():
            return sample.evaluate(decision), []
        is_first = np.arange(len(lower)) == (lower < upper).argmax()
        halves = (
            (np.where(is_first, upper, lower), upper),
            (lower, np.where(is_first, lower, upper)),
        )
        return bound, list(halves)

    def _improve_incumbent(self, box: Box) -> None:
        """Dive, and solve the most promising decision if it might close half of the gap."""
        sample, boxes = self._sample, [box]
        while boxes and (boxes[0][0] < boxes[0][1]).any() and self._promising[1] is None:
            boxes = next((own for b in boxes if (own := self._explore(b, -math.inf)[1])), [])
        value, decision = self._promising
        if decision is not None and value < (sample.lower + sample.value) / 2:
            self._solve(decision)
        else:
            self._promising = math.inf, None


def _is_due(count: int, first: int) -> bool:
    return count >= first and count.bit_count() == 1
