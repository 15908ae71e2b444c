"""Branch and Benders cut: one search tree, whose nodes all add their cuts to one master."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.master.multicut import Minimum, MultiCutMaster
from pyomo_sd.engine.solvers.lattice import Box

# A node is branched on once its cuts err by this share of its distance from the cutoff, or has had
# so many rounds of them; more if it may yet be pruned.
_ERROR, _ROUNDS, _ROUNDS_TO_PRUNE = 0.2, 2, 6
_PLUNGE = 50  # nodes from one plunge to the next, at the least
_ROUNDS_IF_WHOLE = 200
_WHOLE = 1e-7
_THRESHOLDS = (0.05, 0.2, 0.35, 0.5, 0.7)


class Sample(Protocol):
    """What a search asks of the solver that it serves."""

    value: float

    def cutoff(self) -> float:
        """The bound past which a node holds no decision that is worth finding."""

    def cuts_at(self, point: Floats) -> tuple[float, Floats] | None:
        """The objective, and each outcome's cut. None if it has added a feasibility cut instead."""

    def offer(self, point: Floats) -> None:
        """A point whose integer variables are whole to within a tolerance."""


class Node(NamedTuple):
    bound: float
    order: int
    box: Box
    branch: tuple[int, int, float] | None  # its variable, 1 if that went up, and by how much


class SearchTree:
    """Best bound first, with plunges for decisions. It branches by pseudo-costs.

    `spacing` is that of the master's free variables, and is zero for a continuous one.
    """

    def __init__(self, master: MultiCutMaster, box: Box, spacing: Floats, sample: Sample) -> None:
        self.nodes = 0
        self.master, self._spacing, self._sample = master, spacing, sample
        self._order, self._settled = itertools.count(1), math.inf
        self._open = [Node(-math.inf, 0, box, None)]
        self._gains, self._branchings = np.zeros((2, len(spacing))), np.zeros((2, len(spacing)))
        self._next_plunge = 0

    @property
    def lower(self) -> float:
        """A bound on every decision in the box."""
        return min(self._settled, self._open[0].bound if self._open else math.inf)

    @property
    def is_done(self) -> bool:
        return not self._open or self._open[0].bound >= self._sample.cutoff()

    def grow(self, should_go_on: Callable[["SearchTree"], bool]) -> None:
        """A node stays among the open ones while it is worked on, in case the run is stopped."""
        while not self.is_done and should_go_on(self):
            plunges = self.nodes >= self._next_plunge
            children = self._explore(self._open[0])
            heapq.heappop(self._open)
            try:
                while plunges and children:
                    children = self._plunge(children)
                    self._next_plunge = self.nodes + _PLUNGE + self.nodes // 8
            finally:
                for child in children:
                    heapq.heappush(self._open, child)

    def _plunge(self, children: list[Node]) -> list[Node]:
        """The children of the first node, or of the second if the first has none."""
        found = self._explore(children[0])
        if not found:
            return self._explore(children[1])
        heapq.heappush(self._open, children[1])
        return found

    def _explore(self, node: Node) -> list[Node]:
        self.nodes += 1
        found = self._solve(node)
        bound = math.inf if found is None else max(found.bound, node.bound)
        if node.branch:
            column, side, distance = node.branch
            gain = min(bound, self._sample.value) - node.bound
            self._gains[side, column] += max(gain, 0.0) / distance if math.isfinite(gain) else 0.0
            self._branchings[side, column] += 1
        if found is None or bound >= self._sample.cutoff() or not self._parts(found.x).any():
            self._settled = min(self._settled, bound)
            return []
        self._try_rounding(found.x)
        return self._branch(self._tightened(node.box, found), found.x, bound)

    def _solve(self, node: Node) -> Minimum | None:
        """The node's relaxation, as closely as it takes to prune it or to choose a branch."""
        master, sample, rounds = self.master, self._sample, _ROUNDS
        for done in itertools.count():
            room = _finite(sample.cutoff() - node.bound, 0.01 * abs(_finite(node.bound, 0.0)))
            found = master.minimum(
                node.box, sample.cutoff(), _ERROR / 4 * room * (done < _ROUNDS_TO_PRUNE)
            )
            if found is None or found.bound >= sample.cutoff():
                return found
            is_whole = not self._parts(found.x).any()
            if done >= (_ROUNDS_IF_WHOLE if is_whole else rounds):
                return found
            if (answer := sample.cuts_at(point := master.point(found.x))) is None:
                master.follow_region()
                rounds = max(rounds, _ROUNDS_TO_PRUNE)
                continue
            value, cuts = answer
            master.add(cuts)
            if is_whole and value < sample.value:
                sample.offer(point)
            allowed = (
                1e-8 * (1 + abs(value))
                if is_whole
                else _ERROR * _finite(sample.cutoff() - found.bound, room)
            )
            if value - found.bound <= allowed:
                return found
            rounds = _ROUNDS_TO_PRUNE if value >= sample.cutoff() else _ROUNDS
        raise AssertionError

    def _try_rounding(self, x: Floats) -> None:
        """Only a rounded point that the master cannot rule out is worth an exact solve."""
        master, sample, parts = self.master, self._sample, self._parts(x)
        trials = [x + self._spacing * ((parts >= least) - parts) for least in _THRESHOLDS]
        best = min(trials, key=master.model)
        if master.model(best) < sample.cutoff() and (answer := sample.cuts_at(master.point(best))):
            master.add(answer[1])
            if answer[0] < sample.value:
                sample.offer(master.point(best))

    def _parts(self, x: Floats) -> Floats:
        """The fractional parts, which are zero for whole and for continuous variables."""
        parts = x / np.where(self._spacing > 0, self._spacing, np.inf) % 1
        return np.where(np.minimum(parts, 1 - parts) > _WHOLE, parts, 0.0)

    def _tightened(self, box: Box, found: Minimum) -> Box:
        """Without the values that the reduced costs alone take past the cutoff."""
        cutoff, slopes = self._sample.cutoff(), found.reduced * self._spacing
        if math.isinf(cutoff):
            return box
        reach = np.floor((cutoff - found.bound) / np.maximum(np.abs(slopes), 1e-12)) * self._spacing
        lower = np.where(slopes < -1e-9, np.maximum(box[0], box[1] - reach), box[0])
        upper = np.where(slopes > 1e-9, np.minimum(box[1], box[0] + reach), box[1])
        if (lower > box[0]).any() or (upper < box[1]).any():
            self._settled = min(self._settled, cutoff)
        return lower, upper

    def _branch(self, box: Box, x: Floats, bound: float) -> list[Node]:
        """The two children, of which the first is the one to plunge into."""
        parts, tried = self._parts(x), self._branchings > 0
        usual = (self._gains.sum(axis=1) + 1e-9) / np.maximum(self._branchings.sum(axis=1), 1)
        rates = np.where(tried, self._gains / np.maximum(self._branchings, 1), 2 * usual[:, None])
        gains = np.maximum(rates, 0.05 * usual[:, None]) * [parts, 1 - parts]
        column = int(np.where(parts > 0, gains.prod(axis=0), -1.0).argmax())
        spacing, lower, upper = self._spacing[column], box[0].copy(), box[1].copy()
        upper[column] = math.floor(x[column] / spacing) * spacing
        lower[column] = upper[column] + spacing
        down = Node(bound, -next(self._order), (box[0], upper), (column, 0, parts[column]))
        up = Node(bound, -next(self._order), (lower, box[1]), (column, 1, 1 - parts[column]))
        return [up, down] if parts[column] >= 0.3 else [down, up]


def _finite(value: float, otherwise: float) -> float:
    return value if math.isfinite(value) else otherwise
