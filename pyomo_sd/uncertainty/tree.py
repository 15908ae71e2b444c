"""Scenario trees, and how one grows by a stage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.uncertainty.process import Process, StageDistribution

# For so many nodes and at most so many branches of each: the values (by node, branch and
# parameter) and the branches' probabilities.
Brancher = Callable[[StageDistribution, int, int], tuple[Floats, Floats]]


class Level(NamedTuple):
    """The nodes of one stage, in the order of their parents."""

    parent: Ints
    probability: Floats  # of reaching the node
    known: Floats


@dataclass(frozen=True)
class Tree:
    """A scenario tree that starts in stage `first`, where it may have several roots."""

    first: int
    levels: tuple[Level, ...]
    is_whole: bool = True  # whether every node has all its outcomes

    @classmethod
    def rooted(cls, stage: int, known: Floats) -> "Tree":
        return cls(stage, (Level(np.zeros(1, int), np.ones(1), known[None]),))

    @property
    def last(self) -> int:
        return self.first + len(self.levels) - 1

    @property
    def leaves(self) -> Level:
        return self.levels[-1]

    @property
    def sizes(self) -> list[int]:
        return [len(level.parent) for level in self.levels]

    def ancestors(self, depth: int = -1) -> list[Ints]:
        """For the nodes at one depth, their ancestors at each depth up to their own."""
        depth %= len(self.levels)
        found: list[Ints] = [np.arange(self.sizes[depth])]
        for level in self.levels[depth:0:-1]:
            found.insert(0, level.parent[found[0]])
        return found

    def down_to(self, depth: int) -> "Tree":
        return Tree(self.first, self.levels[: depth + 1], self.is_whole or not depth)

    def fan(self, depth: int) -> "Tree":
        """Each scenario on its own from this depth on, as if it were foreseen."""
        lines, probability = self.ancestors(), self.leaves.probability
        pairs = zip(self.levels[depth:], lines[depth:], strict=True)
        levels = (Level(lines[-1], probability, level.known[line]) for level, line in pairs)
        return Tree(self.first + depth, tuple(levels), is_whole=False)

    def branched(self, process: Process, brancher: Brancher, most: int | Ints) -> "Tree":
        """The tree one stage longer. A leaf gets all its outcomes if they are at most `most`."""
        leaves, parts, is_whole = self.leaves, [], self.is_whole
        limits = np.broadcast_to(most, len(leaves.parent))
        for nodes in _equal_groups(leaves.known[:, -1] * (limits.max() + 1) + limits):
            revealed = process.stage_distribution(self.last + 1, int(leaves.known[nodes[0], -1]))
            count, limit = revealed.distribution.count, int(limits[nodes[0]])
            if count is not None and count <= limit:
                values, chances = revealed.distribution.enumerate(0, count)
            else:
                (values, chances), is_whole = brancher(revealed, len(nodes), limit), False
            parent = np.repeat(nodes, len(chances))
            known = leaves.known[parent].reshape(len(nodes), len(chances), -1)
            # A value that the brancher leaves open, as a mean leaves the node, stays as it was.
            before = known[:, :, revealed.columns]
            known[:, :, revealed.columns] = np.where(np.isnan(values), before, values)
            probability = np.outer(leaves.probability[nodes], chances).ravel()
            parts.append(Level(parent, probability, known.reshape(len(parent), -1)))
        joined = [np.concatenate(own) for own in zip(*parts, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        level = Level._make(part[order] for part in joined)
        return Tree(self.first, (*self.levels, level), is_whole)

    def grown(self, process: Process, brancher: Brancher, branching: Iterable[int]) -> "Tree":
        tree = self
        for most in branching:
            tree = tree.branched(process, brancher, most)
        return tree


def _equal_groups(keys: Floats) -> list[Ints]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
