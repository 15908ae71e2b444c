"""The outcomes of a stage, and the arcs that lead to them from the nodes of the stage before."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.problem.risk import CVaR
from pyomo_sd.uncertainty.corners import real_corners
from pyomo_sd.uncertainty.distributions import JointDistribution
from pyomo_sd.uncertainty.process import Process
from pyomo_sd.uncertainty.sampling import sample_sets
from pyomo_sd.uncertainty.strata import WEIGHTLESS

_MOST_SHARING_NODES = 200
_FEW_STRATA = 32  # so that a sample holds even the thin tails of discrete distributions


class Arcs(NamedTuple):
    """The branches of several origins, in the order of the origins."""

    origin: Ints
    start: Ints  # of each origin's branches
    outcome: Ints
    probability: Floats

    def total(self, values: Floats) -> Floats:
        """For each origin, the sum over its branches."""
        return np.asarray(np.add.reduceat(values, self.start))

    def weights(self, values: Floats, risk: CVaR | None) -> Floats:
        """The probabilities under which the mean of the values is their risk measure."""
        if risk is None:
            return self.probability
        order, tail = np.lexsort((-values, self.origin)), 1 - risk.alpha
        chances, weights = self.probability[order], np.empty(len(order))
        before = np.cumsum(chances) - chances
        in_tail = np.clip(tail - (before - before[self.start][self.origin]), 0.0, chances)
        in_tail /= self.total(in_tail)[self.origin]
        weights[order] = (1 - risk.weight) * chances + risk.weight * in_tail
        return weights

    def drawn(self, uniforms: Floats) -> Ints:
        """One branch of each origin."""
        reached = np.cumsum(self.probability)
        found = np.searchsorted(reached, np.arange(len(uniforms)) + uniforms, side="right")
        return np.clip(found, self.start, np.append(self.start[1:], len(reached)) - 1)


def arcs_of(origin: Ints, probability: Floats, outcome: Ints | None = None) -> Arcs:
    """By default each branch has an outcome of its own."""
    start = np.searchsorted(origin, np.arange(origin[-1] + 1))
    return Arcs(origin, start, np.arange(len(origin)) if outcome is None else outcome, probability)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each has the stage's inputs, its random numbers, and the node that it leads to."""

    inputs: Floats
    values: Floats
    target: Ints
    arcs: Arcs  # from the nodes of the stage before

    @cached_property
    def is_shared(self) -> bool:
        """Whether it pays to solve all of them, which gives a cut for every node before."""
        nodes, arcs = len(self.arcs.start), len(self.arcs.origin)
        return nodes == 1 or (nodes <= _MOST_SHARING_NODES and arcs >= 1.5 * len(self.target))

    @cached_property
    def _counts(self) -> Ints:
        return np.diff(self.arcs.start, append=len(self.arcs.origin))

    @cached_property
    def _reached(self) -> Floats:
        return np.cumsum(self.arcs.probability)

    def branch_count(self, nodes: Ints) -> int:
        return int(self._counts[nodes].sum())

    def following(self, nodes: Ints) -> Arcs:
        """The branches of these nodes, which may repeat."""
        counts = self._counts[nodes]
        origin, start = np.arange(len(nodes)).repeat(counts), counts.cumsum() - counts
        own = np.arange(len(origin)) + (self.arcs.start[nodes] - start)[origin]
        return Arcs(origin, start, self.arcs.outcome[own], self.arcs.probability[own])

    def drawn(self, nodes: Ints, uniforms: Floats) -> Ints:
        """An outcome after each node."""
        found, first = self._reached.searchsorted(nodes + uniforms), self.arcs.start[nodes]
        return self.arcs.outcome[
            np.minimum(np.maximum(found, first), first + self._counts[nodes] - 1)
        ]


@dataclass(frozen=True, eq=False)
class StageLaw:
    """The true distribution of a stage's inputs, given what the node before remembers.

    Where a tree or a chain is given, a node's number is the last value that it remembers.
    """

    process: Process
    stage: int
    independent: JointDistribution
    samples: int | None  # how many outcomes stand for the independent ones, unless all do
    has_corners: bool = False  # whether a sample also holds the extreme outcomes, with no weight

    def branches(
        self, memories: Floats, scheme: str, rng: np.random.Generator, fresh: int | None = None
    ) -> tuple[Floats, Arcs]:
        """The inputs after each row of memories. With `fresh`, each gets its own such sample."""
        return self._joined(memories, *self._independent(len(memories), scheme, rng, fresh))

    def branches_at(self, memories: Floats, values: Floats) -> tuple[Floats, Arcs]:
        """The same, where the independent parameters take these rows of values, equally likely."""
        return self._joined(memories, values[None], np.full(len(values), 1 / len(values)))

    def _joined(self, memories: Floats, own: Floats, chances: Floats) -> tuple[Floats, Arcs]:
        origin, given, given_chances = self._dependent(memories)
        pair, row = np.divmod(np.arange(len(origin) * len(chances)), len(chances))
        origin = origin[pair]
        inputs = np.hstack([memories[origin], own[origin % len(own), row], given[pair]])
        return inputs, arcs_of(origin, given_chances[pair] * chances[row])

    def _independent(
        self, origins: int, scheme: str, rng: np.random.Generator, fresh: int | None
    ) -> tuple[Floats, Floats]:
        """Values by sample, outcome and parameter; and the outcomes' probabilities."""
        law = self.independent
        if self.samples is None:
            values, chances = law.enumerate(0, law.count or 1)
            return values[None], chances
        sets, count = (origins, min(fresh, self.samples)) if fresh else (1, self.samples)
        scheme = "lhs" if scheme == "sobol" and law.dimension == 1 else scheme  # as even, and quick
        law = law.with_thin_tails if len(law.with_thin_tails.strata) <= _FEW_STRATA else law
        values, chances = sample_sets(law, scheme, (sets, count), rng)
        order = values[:, :count].sum(axis=2).argsort(axis=1)  # so neighbours have similar bases
        values[:, :count] = np.take_along_axis(values, order[:, :, None], axis=1)
        if self.has_corners and not fresh:
            corners = real_corners(law, values[0])
            values = np.concatenate([values, corners[None]], axis=1)
            chances = np.append(chances, np.full(len(corners), WEIGHTLESS))
        return values, chances

    def _dependent(self, memories: Floats) -> tuple[Ints, Floats, Floats]:
        count = len(memories)
        if not (self.process.is_given_as_tree and self.stage):
            return np.arange(count), np.empty((count, 0)), np.ones(count)
        nodes = memories[:, -1].astype(int).tolist() if memories.shape[1] else [0] * count
        children = {node: self.process.dependent(self.stage + 1, node) for node in set(nodes)}
        values, chances = zip(*(children[node] for node in nodes), strict=True)
        origin = np.arange(count).repeat(list(map(len, chances)))
        return origin, np.vstack(values), np.concatenate(chances)
