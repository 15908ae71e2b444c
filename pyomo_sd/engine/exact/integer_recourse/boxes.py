"""Branch and bound on a few first-stage variables, each of which only helps or only hinders.

More capacity, say, never makes a recourse dearer, whole or not. So no decision in a box has a
cheaper recourse than its most helpful corner (Ahmed, Tawarmalani and Sahinidis, 2004). That bound
needs no convexity, and the corner's evaluation gives a decision too.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.integer_recourse.sample import IntegerSample
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.polyhedron import Infeasible, linear_program

_MOST_LINKED, _MOST_SIDES = 10, 24
_WHOLE, _THIN, _MARGIN = 1e-6, 1e-8, 1e-6
# An extensive form gets harder with each outcome, so more outcomes are worth more boxes.
_BOXES_PER_OUTCOME, _NUMBERS = 32, 2**27
# From this many boxes on, each doubling of them must leave no more than this share of the gap.
_PATIENCE, _PROGRESS = 256, 0.8
# A variable that costs nothing is split as if it had this share of the dearest one's cost.
_LEAST_WEIGHT = 0.05


class Corner(NamedTuple):
    """Values of the variables that the second stage sees, and each outcome's recourse cost."""

    levels: Floats
    recourse: Floats


def helpful_directions(form: StandardForm, deviations: Floats) -> Floats:
    """For each first-stage variable: 1 if more of it only widens the recourse's choices, -1 if
    less does, 0 if it has no effect, and NaN if it has both.
    """
    fixed, size = form.linking.tocoo(), form.linking.shape[1]
    means = form.linking[form.entry_row, form.entry_column] if len(form.entry_row) else np.empty(0)
    rows = np.concatenate([fixed.row, form.entry_row, form.entry_row])
    columns = np.concatenate([fixed.col, form.entry_column, form.entry_column])
    entries = np.concatenate([fixed.data, means + deviations.min(0), means + deviations.max(0)])
    signs = np.sign(entries)
    floors, ceilings = np.isfinite([form.recourse.row_lower[rows], form.recourse.row_upper[rows]])
    rise_hurts, fall_hurts = (
        np.bincount(columns, (own > 0) & floors | (own < 0) & ceilings, size)[1:] > 0
        for own in (signs, -signs)
    )
    return np.where(rise_hurts & fall_hurts, np.nan, 1.0 * fall_hurts - rise_hurts)


class BoxTree:
    """Where the method does not apply, it has no nodes. A search that was stopped can be run on."""

    def __init__(self, sample: IntegerSample) -> None:
        self._sample, self._form = sample, sample.context.form
        self._lattice, region = sample.context.region.lattice, sample.context.region.polyhedron
        self._directions = helpful_directions(self._form, sample.deviations)
        self._is_linked = (self._directions != 0) & (region.lower < region.upper)
        self._sides = np.flatnonzero(self._is_linked | self._lattice.integer)
        self._spacing = self._lattice.integer / self._form.units.decision
        # Only decisions that the cuts leave below the incumbent matter.
        self._program, cuts = linear_program(self._form.first_cost[1:], region), sample.cuts
        self._ceiling = sample.value + _MARGIN * (1 + abs(sample.value))
        self._program.add_rows(cuts[:, 1:], np.full(len(cuts), -np.inf), self._ceiling - cuts[:, 0])
        self._root = self._tightened((region.lower, region.upper)) if self._is_simple() else None
        self._order, self._visited, self._settled = itertools.count(0, -1), 0, self._ceiling
        self._nodes: list[tuple[float, int, Box, Corner | None]] = []
        if self._root is not None and np.isfinite(np.array(self._root)[:, self._sides]).all():
            self._nodes.append((sample.lower, next(self._order), self._root, None))
        self._earlier_gap = math.inf

    def run(self) -> None:
        sample, nodes = self._sample, self._nodes
        while nodes and sample.is_open(nodes[0][0]) and not self._is_outgrown():
            key, _, box, corner = nodes[0]
            bound, halves, corner = self._explore(box, corner)
            heapq.heappop(nodes)
            for half in halves:
                heapq.heappush(nodes, (max(bound, key), next(self._order), half, corner))
            self._settled = self._settled if halves else min(self._settled, max(bound, key))
            least = min(self._settled, nodes[0][0] if nodes else math.inf)
            if least == math.inf and sample.point is None:
                raise Infeasible
            self._visited += 1
            sample.report(least, self._visited)

    def _is_simple(self) -> bool:
        is_few = self._is_linked.sum() <= _MOST_LINKED and len(self._sides) <= _MOST_SIDES
        is_monotone = np.isfinite(self._directions[self._is_linked]).all()
        return bool(is_few and is_monotone and self._form.curvature is None)

    def _is_outgrown(self) -> bool:
        sample, visited = self._sample, self._visited
        if 2 * visited >= _PATIENCE and visited.bit_count() == 1:
            earlier, self._earlier_gap = self._earlier_gap, sample.value - sample.lower
            if self._earlier_gap > _PROGRESS * earlier:
                return True
        return visited > min(_BOXES_PER_OUTCOME * len(sample), _NUMBERS // len(sample))

    def _explore(self, wide: Box, known: Corner | None) -> tuple[float, list[Box], Corner | None]:
        """A bound for the box, its halves if it is still worth searching, and its corner."""
        sample = self._sample
        sample.context.run.budget.check()
        if (box := self._tightened(wide)) is None or (cheapest := self._cheapest(box)) is None:
            return math.inf, [], None
        corner = self._corner(np.where(self._directions > 0, box[1], box[0]), known)
        if np.isinf(corner.recourse).any():
            return math.inf, [], None
        bound = sample.risk.value(
            self._form.first_value(cheapest) + corner.recourse, sample.weights
        )
        if bound < sample.value:
            self._try(box, corner, cheapest)
        return bound, self._halves(box) if sample.is_open(bound) else [], corner

    def _corner(self, x: Floats, known: Corner | None) -> Corner:
        levels, sample = np.where(self._is_linked | np.isfinite(x), x, 0.0), self._sample
        if known is not None and (np.abs(known.levels - levels)[self._is_linked] <= 1e-13).all():
            return known
        oracle, point = sample.context.oracle, np.append(1.0, levels)
        parts = oracle.parts(len(sample))
        return Corner(
            levels, np.concatenate([oracle.values(point, sample.deviations[p]) for p in parts])
        )

    def _try(self, box: Box, corner: Corner, cheapest: Floats) -> None:
        """The corner, at the least first-stage cost; or if that is no decision, the cheapest."""
        fixed = np.where(self._is_linked, corner.levels, box)
        point = self._cheapest((fixed[0], fixed[1]))
        if self._lattice.holds(point := cheapest if point is None else point):
            point = self._lattice.rounded(point)
            if np.isfinite(recourse := self._corner(point[1:], corner).recourse).all():
                self._sample.offer(point, self._form.first_value(point) + recourse)

    def _cheapest(self, box: Box) -> Floats | None:
        self._program.set_bounds(*box)
        self._program.set_cost(self._form.first_cost[1:])
        if self._program.solve() != "optimal":
            return None
        return np.append(1.0, np.clip(self._program.solution, *box))

    def _tightened(self, box: Box) -> Box | None:
        """The least box around the same decisions, as far as linear programs can tell."""
        ends = np.array(box)
        for j, (end, sign) in itertools.product(self._sides, enumerate((1.0, -1.0))):
            if ends[0, j] < ends[1, j]:
                self._program.set_bounds(*ends)
                self._program.set_cost(sign * np.eye(1, ends.shape[1], int(j))[0])
                if (verdict := self._program.solve()) == "infeasible":
                    return None
                if verdict != "optimal" or self._program.objective <= sign * ends[end, j] + _THIN:
                    continue  # only a side that is to move needs a proof
                least, step = self._program.certify(needs_solution=False).lower, self._spacing[j]
                if least == math.inf:
                    return None
                if least > sign * ends[end, j] + _THIN:
                    whole = step * math.ceil(least / step - _WHOLE) if step else 0.0
                    ends[end, j] = sign * (whole if step else min(least, sign * ends[1 - end, j]))
        return (ends[0], ends[1]) if (ends[0] <= ends[1]).all() else None

    def _halves(self, box: Box) -> list[Box]:
        """Across the side that leaves the first stage's cost most in doubt."""
        assert self._root is not None
        sides, costs = self._sides, np.abs(self._form.first_cost[1:])[self._sides]
        widths, ranges = (own[1][sides] - own[0][sides] for own in (box, self._root))
        if not (widths > _THIN).any():
            return []
        weights = np.maximum(costs * ranges, _LEAST_WEIGHT * (costs @ ranges or 1.0) / len(sides))
        j = sides[(weights * widths * (widths > _THIN) / np.maximum(ranges, _THIN)).argmax()]
        lower, upper, step = box[0].copy(), box[1].copy(), self._spacing[j]
        middle = (lower[j] + upper[j]) / 2
        upper[j] = step * math.floor(middle / step) if step else middle
        lower[j] = upper[j] + step
        return [(box[0], upper), (lower, box[1])]
