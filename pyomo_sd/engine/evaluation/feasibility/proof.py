"""A proof that hard limits can be met for every right-hand side in a sum of independent sets.

Each block is taken alone. A continuous one can be met on a polytope if it can at the corners.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.evaluation.feasibility.hard_limits import HardLimits
from pyomo_sd.engine.evaluation.feasibility.separable_rule import has_separable_rule
from pyomo_sd.engine.evaluation.feasibility.shifts import Shifts
from pyomo_sd.engine.evaluation.feasibility.systems import System
from pyomo_sd.runtime.budget import Budget

# The most corners of one block that are solved, if it is continuous and if it is not.
_MOST_CORNERS, _MOST_IF_INTEGER = 256, 32


class Proof:
    """For the hard rows in the blocks of `random_rows`. The other blocks are alike everywhere.

    `side_sizes` has the size of the terms in each side. After a proof has failed, `rays` has
    Farkas rays by row, which point to the harmful sides.
    """

    def __init__(
        self, limits: HardLimits, random_rows: Ints, side_sizes: Floats, budget: Budget
    ) -> None:
        assert limits.region is not None
        self._limits, self._budget = limits, budget
        self._region = replace(limits.region, side_sizes=side_sizes)
        self._is_used = limits.is_hard & np.isin(limits.blocks, limits.blocks[random_rows])
        self._system = self._system_of(self._is_used)
        is_integer = limits.free_matrix @ (limits.spacing > 0) > 0
        self._integer_blocks = set(limits.blocks[is_integer].tolist())
        self._cone = self._system.recession_cone()
        self.rays: list[Floats] = []

    def holds_on_box(self, low: Floats, high: Floats) -> bool:
        """The quick case, in which each random row has one limit, and its worst side is finite."""
        harm = self._limits.harm
        worst = np.where(self._is_used, np.where(harm > 0, high, low), 0.0)
        is_plain = not (self._is_used & (harm == 0) & (low < high)).any()
        return is_plain and bool(np.isfinite(worst).all()) and self._is_met(worst)

    def holds(self, sides: Floats, sets: Iterable[Shifts]) -> bool:
        """For these sides plus any one shift from each set."""
        by_block: dict[int, list[Shifts]] = defaultdict(list)
        for shifts in sets:
            for block, own in shifts.by_label(self._limits.blocks):
                by_block[block].append(own.worst(self._limits.harm, block in self._integer_blocks))
        if not all(map(self._cone.is_met, self._side_by_side(map(_rays, by_block.values())))):
            return False
        sides = sides.copy()
        few: list[list[Shifts]] = [[]]
        many: dict[int, list[Shifts]] = {}
        for block, found in by_block.items():
            varied = [one for one in found if len(one.vertices) > 1]
            if not self._has_few_corners(block, varied):
                found = list(map(self._undominated, found))
                varied = [one for one in found if len(one.vertices) > 1]
            for one in found:
                sides[one.rows] += one.vertices[0]
            varied = [replace(one, vertices=one.vertices - one.vertices[0]) for one in varied]
            if self._has_few_corners(block, varied):
                few.append(varied)
            else:
                many[block] = varied
        corners = self._side_by_side(map(_corners, few))
        return all(self._is_met(sides + corner) for corner in corners) and all(
            has_separable_rule(self._system_of(self._limits.blocks == block), sides, varied)
            for block, varied in many.items()
        )

    def ray_at(self, sides: Floats) -> Floats | None:
        """A Farkas ray, if the linear relaxation cannot be met at these sides."""
        return self._system.ray_at(sides)

    def _is_met(self, sides: Floats) -> bool:
        if self._system.is_met(sides):
            return True
        self.rays += [ray for ray in [self.ray_at(sides)] if ray is not None]
        return False

    def _system_of(self, rows: Flags) -> System:
        return System(self._region, self._limits.spacing, rows, self._budget)

    def _has_few_corners(self, block: int, sets: list[Shifts]) -> bool:
        """Between its corners, an integer block may fail."""
        count = math.prod(len(one.vertices) for one in sets)
        if block not in self._integer_blocks:
            return count <= _MOST_CORNERS
        return count <= _MOST_IF_INTEGER and not any(one.is_convex for one in sets)

    def _undominated(self, shifts: Shifts) -> Shifts:
        """One end of a segment, if the recourse absorbs any step towards the other."""
        for first, second in ((0, 1), (1, 0)) if len(shifts.vertices) == 2 else ():
            step = shifts.vertices[second] - shifts.vertices[first]
            if self._cone.is_met(next(self._side_by_side([[(shifts.rows, _unit(step))]]))):
                return replace(shifts, vertices=shifts.vertices[[first]])
        return shifts

    def _side_by_side(self, lists: Iterable[Iterable[tuple[Ints, Floats]]]) -> Iterator[Floats]:
        """Sides that take the next shift of each list. Blocks are independent, so share a solve."""
        pending = list(map(iter, lists))
        while taken := [(own, shift) for own in pending if (shift := next(own, None))]:
            pending, sides = [own for own, _ in taken], np.zeros(len(self._is_used))
            for _, (rows, values) in taken:
                np.add.at(sides, rows, values)
            yield sides


def _rays(sets: list[Shifts]) -> Iterator[tuple[Ints, Floats]]:
    return ((one.rows, _unit(ray)) for one in sets for ray in one.rays)


def _unit(direction: Floats) -> Floats:
    return np.asarray(direction / np.abs(direction).max())


def _corners(sets: list[Shifts]) -> Iterator[tuple[Ints, Floats]]:
    rows = np.concatenate([np.empty(0, int), *(one.rows for one in sets)])
    for choice in np.ndindex(*(len(one.vertices) for one in sets)):
        parts = (one.vertices[k] for one, k in zip(sets, choice, strict=True))
        yield rows, np.concatenate([np.empty(0), *parts])
