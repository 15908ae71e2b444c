"""A scenario tree whose nodes are boxes of outcomes, each standing at its mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.methods.bounding.multistage.axes import Axes, Spread
from pyomo_sd.uncertainty.tree import Level, Tree


class Cells(NamedTuple):
    """The nodes of one stage. `chance` and `listed` are those of the outcomes that are listed."""

    parent: Ints
    chance: Floats
    listed: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Partition:
    """The tree of boxes. The root has none, so `cells` and `spreads` begin at depth 1."""

    axes: Axes
    root: Tree
    cells: tuple[Cells, ...]

    @classmethod
    def coarsest(cls, axes: Axes, listed: Tree) -> "Partition":
        cells = []
        for depth, level in enumerate(listed.levels[1:], start=1):
            low, high = np.tile(
                axes.whole_box(listed.first + depth)[:, None], (len(level.parent), 1)
            )
            above = listed.levels[depth - 1].probability[level.parent]
            cells.append(Cells(level.parent, level.probability / above, level.known, low, high))
        return cls(axes, listed.down_to(0), tuple(cells))

    @cached_property
    def spreads(self) -> list[Spread]:
        pairs = enumerate(self.cells, start=self.root.first + 1)
        return [self.axes.spread(stage, own.low, own.high) for stage, own in pairs]

    @property
    def is_exact(self) -> bool:
        return not any(spread.excess.any() for spread in self.spreads)

    @cached_property
    def tree(self) -> Tree:
        levels = list(self.root.levels)
        for stage, (own, spread) in enumerate(
            zip(self.cells, self.spreads, strict=True), start=self.root.first + 1
        ):
            above = levels[-1]
            known = np.where(np.isnan(own.listed), above.known[own.parent], own.listed)
            probability = above.probability[own.parent] * own.chance * spread.mass.prod(axis=1)
            levels.append(
                Level(own.parent, probability, self.axes.reveal(stage, known, spread.mean))
            )
        return Tree(self.root.first, tuple(levels), self.is_exact)

    def subtree_sizes(self) -> list[Floats]:
        """For each node, how many scenarios pass through it."""
        sizes = [np.ones(len(self.cells[-1].parent))]
        for own in self.cells[:0:-1]:
            sizes.insert(0, np.bincount(own.parent, sizes[0]).astype(float))
        return sizes

    def split(self, coordinates: list[Ints]) -> "Partition":
        """Cuts each node at its mean in its coordinate, unless that is -1. Subtrees are copied."""
        source, found = np.zeros(1, int), []
        for depth, (own, chosen) in enumerate(zip(self.cells, coordinates, strict=True)):
            parent, source = _children(own.parent, source)
            copies = 1 + (chosen[source] >= 0)
            parent, source = np.repeat(parent, copies), np.repeat(source, copies)
            low, high = own.low[source], own.high[source]
            lower_halves = (np.cumsum(copies) - copies)[copies > 1]
            for index, marginal in enumerate(self.axes[self.root.first + depth + 1].marginals):
                at = lower_halves[chosen[source[lower_halves]] == index]
                middle = self.spreads[depth].mean[source[at], index]
                high[at, index], low[at + 1, index] = marginal.cut(
                    low[at, index], high[at, index], middle
                )
            found.append(Cells(parent, own.chance[source], own.listed[source], low, high))
        return Partition(self.axes, self.root, tuple(found))


def _children(parents: Ints, sources: Ints) -> tuple[Ints, Ints]:
    """For copies of these nodes: each child's new parent, and the child that it is a copy of."""
    starts = np.searchsorted(parents, sources)
    counts = np.searchsorted(parents, sources, side="right") - starts
    parent = np.repeat(np.arange(len(sources)), counts)
    return parent, np.arange(len(parent)) + (starts - np.cumsum(counts) + counts)[parent]
