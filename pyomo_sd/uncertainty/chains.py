"""Markov chains of parameters across stages, and the nodes that several of them make together."""

import bisect
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.errors import UnsupportedError

MAX_JOINT_STATES = 10_000


@dataclass(frozen=True, eq=False)
class Chain:
    """A factor with a step for each of several stages. Its parameters are in the steps' order."""

    states: tuple[Floats, ...]  # by step: a row of parameters for each state
    transitions: tuple[Floats, ...]  # into each step; the first has one row

    @property
    def size(self) -> int:
        return self.starts[-1]

    @functools.cached_property
    def starts(self) -> list[int]:
        """Where each step's parameters begin, and last where they end."""
        return [0, *itertools.accumulate(own.shape[1] for own in self.states)]

    @property
    def dimension(self) -> int:
        return len(self.states)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        state, values = np.zeros(len(uniforms), int), []
        for states, transition, uniform in zip(
            self.states, self.transitions, uniforms.T, strict=True
        ):
            state = (transition.cumsum(axis=1)[state, :-1] <= uniform[:, None]).sum(axis=1)
            values.append(states[state])
        return np.hstack(values)

    def support(self) -> Floats:
        return np.hstack([[own.min(axis=0), own.max(axis=0)] for own in self.states])


@dataclass(frozen=True, eq=False)
class PlacedChain:
    """A chain whose first step is in stage `first`. Outside its steps it has one empty state."""

    chain: Chain
    first: int
    columns: Ints

    def states(self, stage: int) -> Floats:
        step, states = stage - self.first, self.chain.states
        return states[step] if 0 <= step < len(states) else np.empty((1, 0))

    def transition(self, stage: int) -> Floats:
        """From the stage before."""
        step, transitions = stage - self.first, self.chain.transitions
        if 0 <= step < len(transitions):
            return transitions[step]
        return np.ones((len(self.states(stage - 1)), 1))

    def revealed(self, stage: int) -> Ints:
        step, starts = stage - self.first, self.chain.starts
        return self.columns[
            slice(*starts[step : step + 2]) if 0 <= step < len(starts) - 1 else slice(0)
        ]


class JointChain:
    """Independent chains as one. Its nodes are numbered through the stages, from zero."""

    def __init__(self, chains: list[PlacedChain], stages: int) -> None:
        self._chains, later = chains, range(2, stages + 1)
        self._shapes = [[len(one.states(t)) for one in chains] for t in range(1, stages + 1)]
        sizes = list(map(math.prod, self._shapes))
        if max(sizes) > MAX_JOINT_STATES:
            raise UnsupportedError(
                f"The Markov chains have {max(sizes):,} combinations of states in one stage, and "
                f"the limit is {MAX_JOINT_STATES:,}. Fit one chain to all their parameters."
            )
        self._starts = [0, *itertools.accumulate(sizes)]
        self.most_children = {
            t: math.prod(int((one.transition(t) > 0).sum(axis=1).max()) for one in chains)
            for t in later
        }
        self.node_counts = dict(zip(later, _path_counts(chains, later), strict=True))

    def revealed(self, stage: int) -> Ints:
        return np.concatenate([one.revealed(stage) for one in self._chains])

    def children(self, stage: int, node: int) -> tuple[Floats, Floats]:
        """After a node of any earlier stage: rows of parameters and a node, and their chances."""
        earlier = bisect.bisect_right(self._starts, node)
        states = np.unravel_index(node - self._starts[earlier - 1], self._shapes[earlier - 1])
        chances = np.ones(1)
        for one, state in zip(self._chains, states, strict=True):
            steps = map(one.transition, range(earlier + 2, stage + 1))
            own = functools.reduce(np.dot, steps, one.transition(earlier + 1)[state])
            chances = np.outer(chances, own).ravel()
        reached = np.flatnonzero(chances)
        pairs = zip(self._chains, np.unravel_index(reached, self._shapes[stage - 1]), strict=True)
        values = [one.states(stage)[state] for one, state in pairs]
        return np.column_stack([*values, self._starts[stage - 1] + reached]), chances[reached]


def _path_counts(chains: list[PlacedChain], later: range) -> list[float]:
    paths, counts = [np.ones(1)] * len(chains), []
    for stage in later:
        pairs = zip(paths, chains, strict=True)
        paths = [np.minimum(own @ (one.transition(stage) > 0), 1e18) for own, one in pairs]
        counts.append(math.prod(float(own.sum()) for own in paths))
    return counts
