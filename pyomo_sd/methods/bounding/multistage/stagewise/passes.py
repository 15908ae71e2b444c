"""Forward passes that find the states worth knowing, and backward passes that bound their cost.

The cuts are those of Pereira and Pinto (1991), and the interpolation is that of Philpott, de Matos
and Finardi (2013). Both are taken over a grid's two distributions, so they hold for the true one.
"""

import contextlib
import itertools
import math
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.check.duality import clean_product
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.methods.bounding.multistage.axes import Axes
from pyomo_sd.methods.bounding.multistage.recursion import Recursion
from pyomo_sd.methods.bounding.multistage.stagewise.futures import CostToGo
from pyomo_sd.methods.bounding.multistage.stagewise.grid import Grid, grid
from pyomo_sd.methods.bounding.multistage.stagewise.states import States
from pyomo_sd.methods.bounding.multistage.stagewise.step import (
    Effects,
    Future,
    Solved,
    Step,
    all_pairs,
)
from pyomo_sd.methods.multistage.context import TreeContext

_PASSES = 4
_FIRST_PATHS, _PATH_GROWTH, _MOST_PATHS = 2, 1.5, 260
_FIRST_CORNERS, _CORNER_GROWTH = 12, 1.3
# Of a stage's coarsest grid: its listed outcomes, times two for each bounded coordinate.
MOST_CORNERS = 4096
_STATES_WEIGHED = 16
_MOST_SEEDS, _SEED_PAIRS = 256, 2**16
# Once the paths are at their most, the grids alone grow: while the states are few, and up to here.
_FEW_STATES, _FINEST_GRID = 250, 2048
# Of one round, in states squared times corners, summed over the stages. It takes about a minute.
_MOST_WORK = 4e8
_MOST_NUMBERS = 2e7  # in one stage's answers
# Until the cuts bound a stage's program, it is solved within this box, to find where they fail.
_RADIUS = 1e3


class Passes:
    def __init__(self, context: TreeContext, states: States, ranges: Recursion) -> None:
        self.rounds, self.is_exhausted = 0, False
        self._context, self._states, self._ranges = context, states, ranges
        periods, self._later = context.periods, range(2, context.periods.count + 1)
        self._steps = {t: Step(periods, states, t, context.run) for t in (1, *self._later)}
        self._costs = {t: CostToGo.unknown(len(states.entering(t))) for t in self._later}
        self._costs[periods.count + 1] = CostToGo.zero()
        self._importance = {t: context.cached(Axes).weights(t) + 1e-12 for t in self._later}
        self._grids: dict[int, Grid] = {}

    @property
    def cells(self) -> int:
        return sum(len(own.means.weights) for own in self._grids.values())

    def _is_at_limit(self) -> bool:
        sizes = [
            (len(self._costs[t].states), len(own.corners.weights)) for t, own in self._grids.items()
        ]
        work = sum(count**2 * corners for count, corners in sizes)
        periods = self._context.periods
        width = 2 * self._states.widest + max(len(periods[t].rows) for t in self._later)
        is_full = width * max((math.prod(own) for own in sizes), default=0) > _MOST_NUMBERS
        has_many = self._paths == _MOST_PATHS and any(count > _FEW_STATES for count, _ in sizes)
        return is_full or work > _MOST_WORK or has_many or self._corners >= _FINEST_GRID

    def state(self) -> tuple[Any, ...]:
        costs = {t: CostToGo(**vars(own)) for t, own in self._costs.items()}
        return self.rounds, costs, dict(self._importance), self.is_exhausted

    def restore(self, state: tuple[Any, ...]) -> None:
        self.rounds, self._importance = state[0], dict(state[2])
        self._costs = {t: CostToGo(**vars(own)) for t, own in state[1].items()}
        self.is_exhausted = state[3]

    def improve_lower_bound(self, rng: np.random.Generator) -> tuple[float, Floats]:
        """Begins a round. Gives the bound, and the decision that it is met at."""
        self.rounds += 1
        axes = self._context.cached(Axes)
        self._grids = {t: grid(axes, t, self._corners, self._importance[t]) for t in self._later}
        if self.rounds == 1:
            self._seed()
        for left in reversed(range(_PASSES)):
            self._cut_at(self._forward(rng), is_last=not left)
        return self._root_below()[:2]

    def improve_upper_bound(self) -> tuple[float, Floats | None]:
        """Ends the round. Gives the bound on the policy's cost, and its first decision."""
        for stage in reversed(self._later):
            self._interpolate(stage)
        self.is_exhausted = self._is_at_limit()
        try:
            found = self._steps[1].solve_root(self._costs[2].above())[0]
        except (Infeasible, Unbounded):
            return math.inf, None
        return found.value, found.x

    @property
    def _paths(self) -> int:
        return min(math.ceil(_FIRST_PATHS * _PATH_GROWTH ** (self.rounds - 1)), _MOST_PATHS)

    @property
    def _corners(self) -> int:
        return round(_FIRST_CORNERS * _CORNER_GROWTH ** (self.rounds - 1))

    def _root_below(self) -> tuple[float, Floats, Floats]:
        step, following = self._steps[1], self._costs[2]
        try:
            found, state = step.solve_root(following.below())
        except Unbounded:
            found, state = step.solve_root(following.below(-(_RADIUS**2)), self._radius)
            return -math.inf, found.x, state
        return found.lower, found.x, state

    @property
    def _radius(self) -> float:
        return _RADIUS * 2.0 ** min(self.rounds - 1, 6)

    def _forward(self, rng: np.random.Generator) -> dict[int, Floats]:
        """The states that the cuts lead to, along paths through the corners."""
        visited = {2: self._root_below()[2][None]}
        for stage in self._later[:-1]:
            corners, count = self._grids[stage].corners, self._paths
            levels = (rng.permutation(count) + rng.random(count)) / count
            outcomes = np.searchsorted(np.cumsum(corners.weights)[:-1], levels)
            states = visited[stage][np.arange(count) % len(visited[stage])]
            visited[stage + 1] = self._following(stage, states, outcomes)
            if not len(visited[stage + 1]):
                break
        return visited

    def _following(self, stage: int, states: Floats, corners: Ints) -> Floats:
        """The next states of the pairs that are feasible. The others give limits."""
        step, following = self._steps[stage], self._costs[stage + 1]
        pairs = step.effects(self._grids[stage].corners.known), states, corners
        try:
            found = step.solve(following.below(), *pairs)
            self._costs[stage].add_limits(found.cuts[np.isinf(found.values)])
        except Unbounded:
            self._learn_limits(stage, *pairs)
            found = step.solve(following.below(-(_RADIUS**2)), *pairs, radius=self._radius)
        return found.following[np.isfinite(found.values)]

    def _learn_limits(self, stage: int, effects: Effects, states: Floats, outcomes: Ints) -> None:
        future = self._costs[stage + 1].below()
        found = self._steps[stage].solve(future, effects, states, outcomes, has_costs=False)
        self._costs[stage].add_limits(found.cuts[np.isinf(found.values)])

    def _cut_at(self, visited: dict[int, Floats], is_last: bool) -> None:
        for stage, states in reversed(visited.items()):
            own, step, means = self._costs[stage], self._steps[stage], self._grids[stage].means
            if not len(states := np.unique(states, axis=0)):
                continue
            own.add_states(states)
            pairs = step.effects(means.known), *all_pairs(states, len(means.weights))
            try:
                found = step.solve(self._costs[stage + 1].below(), *pairs)
            except Unbounded:
                self._learn_limits(stage, *pairs)
                continue
            failed = np.isinf(found.values)
            own.add_limits(found.cuts[failed])
            each = found.cuts.reshape(len(states), len(means.weights), -1)
            cuts = clean_product(means.weights, each)
            own.add_cuts(cuts[~failed.reshape(len(states), -1).any(axis=1)])
            if is_last:
                self._weigh(stage, states, found)

    def _weigh(self, stage: int, states: Floats, found: Solved) -> None:
        """Update each coordinate's importance: how much the cost's slope in it varies."""
        axes, step = self._context.cached(Axes), self._steps[stage]
        if (count := len(axes[stage])) < 2 or np.isinf(found.values).any():
            return
        known = self._grids[stage].means.known[:1].repeat(1 + count, axis=0)
        moved = step.effects(axes.reveal(stage, known, 0.5 + np.eye(1 + count, count, -1)))
        shifts = (moved.rows[1:, :-1] - moved.rows[0, :-1]) @ np.abs(states).mean(axis=0)
        spread = np.maximum(found.duals.std(axis=0), self._spread_at_edges(stage, states))
        prices = spread + 0.01 * np.abs(found.duals).mean(axis=0)
        carried = np.abs(moved.handed_on[1:] - moved.handed_on[0]).sum(axis=2)
        later = self._costs[stage + 1].cuts.std(axis=0)
        self._importance[stage] = np.abs(shifts) @ prices + carried @ later + 1e-12

    def _spread_at_edges(self, stage: int, states: Floats) -> Floats | float:
        """How much the duals vary over the corners and the tails.

        The means alone miss a kink that lies beyond them, such as any along a coordinate that has
        only one. That coordinate would then never be split.
        """
        step, corners = self._steps[stage], self._grids[stage].corners
        future = self._costs[stage + 1].below()
        states = states[:: -(-len(states) // _STATES_WEIGHED)]
        with contextlib.suppress(Unbounded):
            pairs = all_pairs(states, len(corners.weights))
            found = [step.solve(future, step.effects(corners.known), *pairs)]
            if len(self._grids[stage].tail_starts.weights):
                found.append(self._along_tails(stage, states, future))
            if len(duals := np.vstack([one.duals[np.isfinite(one.values)] for one in found])):
                return np.asarray(duals.std(axis=0))
        return 0.0

    def _interpolate(self, stage: int) -> None:
        """Bounds the cost at every known state. Those with no way on show where to look next."""
        own, step, cells = self._costs[stage], self._steps[stage], self._grids[stage]
        future, corners = self._costs[stage + 1].above(), cells.corners
        states, outcomes = all_pairs(own.states, len(corners.weights))
        with contextlib.suppress(Unbounded):
            if not len(states):
                return
            values = step.solve(future, step.effects(corners.known), states, outcomes).values
            found = _mean(values, corners.weights) + self._tails(stage, own.states)
            own.ceilings = np.minimum(own.ceilings, found)
            if len(stuck := np.flatnonzero(np.isinf(values))):
                stuck = stuck[:: -(-len(stuck) // (_PASSES * self._paths))]
                self._costs[stage + 1].add_states(
                    self._following(stage, states[stuck], outcomes[stuck])
                )

    def _tails(self, stage: int, states: Floats) -> Floats:
        if not len(weights := self._grids[stage].tail_starts.weights):
            return np.zeros(len(states))
        future = self._costs[stage + 1].above()
        return _mean(self._along_tails(stage, states, future).values, weights)

    def _along_tails(self, stage: int, states: Floats, future: Future) -> Solved:
        """Its values are the cost's final slopes, for each state and tail."""
        step, cells = self._steps[stage], self._grids[stage]
        start, end = step.effects(cells.tail_starts.known), step.effects(cells.tail_ends.known)
        moves = Effects(end.rows - start.rows, end.handed_on - start.handed_on, start.own)
        return step.solve(future, moves, *all_pairs(states, len(start.rows)), far=True)

    def _seed(self) -> None:
        """Directions along which the cost has a finite slope, and states that span the rest.

        The slopes are the duals' bounds of the backward recursion, taken one state at a time.
        """
        for stage in reversed(self._later):
            own, step, corners = self._costs[stage], self._steps[stage], self._grids[stage].corners
            units = np.eye(own.states.shape[1])[1:]
            directions, slopes = np.vstack([units, -units]), np.full(2 * len(units), np.inf)
            with contextlib.suppress(Unbounded):
                if len(directions):
                    future, pairs = (
                        self._costs[stage + 1].above(),
                        all_pairs(directions, len(corners.weights)),
                    )
                    found = step.solve(future, step.effects(corners.known), *pairs, far=True)
                    slopes = _mean(found.values, corners.weights) + self._tails(stage, directions)
            own.directions, own.slopes = directions[slopes < np.inf], slopes[slopes < np.inf]
            ranges = self._states.ranges(
                stage, self._ranges.levels, self._context.cached(Axes).support
            )
            seeds = _spanning(ranges[:, 1:], *np.isfinite(slopes).reshape(2, -1))
            own.add_states(seeds[: _SEED_PAIRS // len(corners.weights) + 1])


def _mean(values: Floats, weights: Floats) -> Floats:
    """Each state's mean cost. It is infinite if any outcome is infeasible, however rare."""
    table = values.reshape(-1, len(weights))
    return np.where(np.isinf(table).any(axis=1), np.inf, np.nan_to_num(table, posinf=0) @ weights)


def _spanning(ranges: Floats, may_rise: np.ndarray, may_fall: np.ndarray) -> Floats:
    """Corners of the states' box, from which the directions reach all the rest of it."""
    choices = []
    for (low, high), rises, falls in zip(ranges.T.tolist(), may_rise, may_fall, strict=True):
        ends = {end for end, is_needed in ((low, not falls), (high, not rises)) if is_needed}
        ends = {end for end in ends if abs(end) < _RADIUS}
        choices.append(sorted(ends) or [min(max(0.0, low), high)])
    corners = list(itertools.islice(itertools.product([1.0], *choices), _MOST_SEEDS))
    return np.array(corners)
