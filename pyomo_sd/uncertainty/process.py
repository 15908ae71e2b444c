"""The uncertain parameters as they are revealed, stage by stage.

What is known is a row with one value for each parameter, NaN until it is revealed. A last value
numbers the node that has been reached, where a tree or Markov chains were given.
"""

import copy
import itertools
import math
import operator
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.uncertainty.chains import Chain, JointChain, PlacedChain
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution, Table

NODE = "the node"  # the name of the last value


class StageDistribution(NamedTuple):
    """The distribution of what one stage reveals, and where in a row that goes."""

    distribution: JointDistribution
    columns: Ints


class Process:
    """The stochastic process of a multistage program: what each stage reveals."""

    def __init__(self, distribution: JointDistribution, stages: int) -> None:
        self.distribution, self.stages = distribution, stages
        self.parameter_stages = np.full(len(distribution.names), 2)
        self._own: dict[int, list[tuple[Factor, Ints]]] = {t: [] for t in range(2, stages + 1)}
        self.is_in_given_tree = np.zeros(len(distribution.names), bool)
        self._given: _GivenTree | JointChain | None = None
        self._chains: list[PlacedChain] = []
        self._distributions: dict[tuple[int, int], StageDistribution] = {}
        start = 0
        for factor, stage in zip(distribution.factors, distribution.stages, strict=True):
            self._add(factor, stage, np.arange(start, start + factor.size))
            start += factor.size
        if self._chains:
            self._given = JointChain(self._chains, stages)

    @property
    def nothing_known(self) -> Floats:
        return np.append(np.full(len(self.parameter_stages), np.nan), 0.0)

    @property
    def is_given_as_tree(self) -> bool:
        """Whether it has numbered nodes: those of a tree, or the states of Markov chains."""
        return self._given is not None

    def independent(self, stage: int) -> list[tuple[Factor, Ints]]:
        """The stage's factors that owe nothing to earlier ones, each with its parameters."""
        return self._own[stage]

    def dependent(self, stage: int, node: int) -> tuple[Floats, Floats]:
        """After a given node: rows for the stage's `dependent_columns`, and their probabilities."""
        assert self._given is not None
        return self._given.children(stage, node)

    def dependent_columns(self, stage: int) -> Ints:
        """The parameters that the stage's given node settles, and last that node's number."""
        assert self._given is not None
        return np.append(self._given.revealed(stage), len(self.parameter_stages))

    def most_dependent(self, stage: int) -> int:
        """The most given nodes of this stage that can follow one of the stage before."""
        return self._given.most_children[stage] if self._given else 1

    def only(self, keeps: Callable[[Factor], bool]) -> "Process":
        """The process with only these independent factors. The others are never revealed."""
        part = copy.copy(self)
        part._own = {t: [one for one in own if keeps(one[0])] for t, own in self._own.items()}
        part._distributions = {}
        vars(part).pop("_own_counts", None)
        return part

    def stage_distribution(self, stage: int, node: int = 0) -> StageDistribution:
        if (stage, node) not in self._distributions:
            parts = list(self._own[stage])
            if self._given:
                parts.append((Table(*self.dependent(stage, node)), self.dependent_columns(stage)))
            columns = np.concatenate([np.empty(0, int), *(own for _, own in parts)])
            known = self.distribution.names
            names = [known[k] if k < len(known) else NODE for k in columns]
            joint = JointDistribution([factor for factor, _ in parts], names)
            self._distributions[stage, node] = StageDistribution(joint, columns)
        return self._distributions[stage, node]

    def most_outcomes(self, stage: int) -> float:
        """The most outcomes of this stage that can follow one node of the stage before."""
        return self._own_counts[stage] * self.most_dependent(stage)

    def node_counts(self) -> list[float]:
        """The number of nodes of the full scenario tree, in each stage from the second on."""
        own = itertools.accumulate(self._own_counts.values(), operator.mul)
        given = self._given.node_counts if self._given else {}
        return [count * given.get(stage, 1) for stage, count in enumerate(own, start=2)]

    @cached_property
    def _own_counts(self) -> dict[int, float]:
        counts = {
            t: JointDistribution([f for f, _ in own], ()).count for t, own in self._own.items()
        }
        return {
            t: math.inf if count is None else float(min(count, 10**18))
            for t, count in counts.items()
        }

    def _add(self, factor: Factor, stage: int, columns: Ints) -> None:
        if isinstance(factor, Chain):
            self._chains.append(PlacedChain(factor, stage, columns))
            self.parameter_stages[columns] = stage + np.arange(factor.dimension).repeat(
                np.diff(factor.starts)
            )
        elif not (isinstance(factor, Table) and factor.paths and self.stages > 2):
            self.parameter_stages[columns] = stage
            self._own[stage].append((factor, columns))
        elif self._given is None:
            self._given = _GivenTree(factor, columns)
            self.is_in_given_tree[columns] = True
            self.parameter_stages[columns] = self._given.parameter_stages
        else:
            raise UnsupportedError("The problem has two lists of scenarios. Make them one.")


class _GivenTree:
    """Scenarios with their paths. A parameter is revealed once no node leaves it in doubt."""

    def __init__(self, table: Table, columns: Ints) -> None:
        self._table, self._columns = table, columns
        stages = range(2, len(table.paths[0]) + 2)
        numbers: dict[tuple[str, ...], int] = {(): 0}
        self._nodes = {
            t: np.array([numbers.setdefault(path[: t - 1], len(numbers)) for path in table.paths])
            for t in (1, *stages)
        }
        self._rows: dict[int, Ints] = {}
        self.parameter_stages = np.full(table.size, stages[-1])
        self.node_counts, self.most_children = {}, {}
        for stage, nodes in reversed(self._nodes.items()):
            own, first, which = np.unique(nodes, return_index=True, return_inverse=True)
            groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
            self._rows.update(zip(own.tolist(), groups, strict=True))
            if stage > 1:
                agree = np.isclose(table.values, table.values[first[which]], rtol=1e-13, atol=0)
                self.parameter_stages[agree.all(axis=0)] = stage
                self.node_counts[stage] = len(own)
                self.most_children[stage] = int(np.bincount(self._nodes[stage - 1][first]).max())

    def revealed(self, stage: int) -> Ints:
        return self._columns[self.parameter_stages == stage]

    def children(self, stage: int, node: int) -> tuple[Floats, Floats]:
        """The nodes of this stage that descend from one of any earlier stage."""
        rows, revealed = self._rows[node], self.parameter_stages == stage
        own, first, which = np.unique(
            self._nodes[stage][rows], return_index=True, return_inverse=True
        )
        values = np.column_stack([self._table.values[rows[first]][:, revealed], own])
        chances = np.bincount(which, self._table.probabilities[rows]).astype(float)
        return values, chances / chances.sum()
