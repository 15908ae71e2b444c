"""Algorithm 7: solve the partition's tree, bound its error, and split where that is largest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.bounding.multistage.axes import Axes
from pyomo_sd.methods.bounding.multistage.errors import Errors, errors
from pyomo_sd.methods.bounding.multistage.partition import Partition
from pyomo_sd.methods.bounding.multistage.recursion import Recursion
from pyomo_sd.methods.bounding.options import PartitionOptions
from pyomo_sd.methods.bounding.support.coordinates import Unsuited
from pyomo_sd.methods.multistage import shape
from pyomo_sd.methods.multistage.context import LookAhead, TreeContext
from pyomo_sd.uncertainty.tree import Tree

# A round adds about this share of the scenarios.
_GROWTH = 0.6


class Step(NamedTuple):
    """A solved partition: `lower <= optimum <= the cost of the root's decision in x <= upper`."""

    problem: TreeProblem
    lower: float
    upper: float
    x: Floats | None
    errors: Errors | None
    verdict: type[Exception] | None = None


def listed_fits(context: TreeContext, look_ahead: LookAhead) -> bool:
    most = [
        int(min(context.cached(Axes).listed.most_outcomes(t), 2 * shape.MAX_NODES))
        for t in look_ahead.later
    ]
    return shape.fits(
        context.periods, look_ahead, shape.node_counts(context.periods, look_ahead, most)
    )


def first_partition(
    context: TreeContext, look_ahead: LookAhead, options: PartitionOptions
) -> Partition:
    """The mean outcome; or with `branching`, that many boxes below each node."""
    axes, tree = context.cached(Axes), look_ahead.root
    for _ in look_ahead.later:
        tree = tree.branched(axes.listed, context.moment_matching, shape.MAX_NODES)
    partition = Partition.coarsest(axes, tree)
    if options.branching is not None:
        branching = shape.stated(context.periods, look_ahead, options.branching)
        least = [
            max(b, int(axes.listed.most_outcomes(t)))
            for b, t in zip(branching, look_ahead.later, strict=True)
        ]
        shape.require_small(context.periods, look_ahead, least)
        for depth, count in enumerate(branching):
            partition = _forced(partition, depth, count)
    return partition


def solved(
    context: TreeContext,
    look_ahead: LookAhead,
    partition: Partition,
    ranges: Recursion,
    gap: Callable[[float], float] = lambda value: 0.0,
) -> Step:
    problem = context.problem(look_ahead, partition.tree)
    try:
        found = problem.milp.solve(context.run.budget, gap)
    except (Infeasible, Unbounded) as verdict:
        return Step(problem, -math.inf, math.inf, None, None, type(verdict))
    own = errors(context.periods, partition, problem, found, ranges)
    return Step(problem, found.lower - own.below, found.value + own.above, found.x, own)


def refined(
    partition: Partition, step: Step, selection: str, cells: int, rng: np.random.Generator
) -> Partition | None:
    """The partition, split within `cells` scenarios. None if nothing can be split."""
    if partition.is_exact:
        return None
    shares = _blind_shares(partition)
    if step.errors and any(own.any() for own in step.errors.shares):
        shares = step.errors.shares
    scores = np.concatenate([own.max(axis=1, initial=0.0) for own in shares])
    keys = scores / rng.exponential(size=len(scores)) if selection == "random" else scores
    order = np.argsort(-keys, kind="stable")[: np.count_nonzero(scores)]
    added, now = np.concatenate(partition.subtree_sizes())[order], partition.tree.sizes[-1]
    count = max(int((np.cumsum(added) <= _GROWTH * now).sum()), 1)
    while count and len(order):
        is_chosen = np.isin(np.arange(len(scores)), order[:count])
        by_depth = np.split(is_chosen, np.cumsum(partition.tree.sizes[1:-1]))
        found = partition.split(
            [_best(own, flags) for own, flags in zip(shares, by_depth, strict=True)]
        )
        if len(found.cells[-1].parent) <= cells:
            return found
        count //= 2
    return None


def partition_tree(
    context: TreeContext,
    look_ahead: LookAhead,
    options: PartitionOptions,
    cells: int,
    rng: np.random.Generator,
) -> Tree:
    """The tree that algorithm 7 arrives at within `cells` scenarios."""
    if not look_ahead.later:
        return look_ahead.root
    try:
        if not listed_fits(context, look_ahead):
            raise Unsuited("so many combinations of tables and discrete coefficients")
    except Unsuited as reason:
        raise UnsupportedError(f"tree='bounding' cannot handle {reason}. Use another.") from None
    partition = first_partition(context, look_ahead, options)
    while partition.tree.sizes[-1] < cells:
        step = solved(context, look_ahead, partition, context.cached(Recursion, context.run.budget))
        finer = refined(partition, step, options.selection, cells, rng)
        if finer is None or not shape.fits(context.periods, look_ahead, finer.tree.sizes[1:]):
            break
        partition = finer
    return partition.tree


def _forced(partition: Partition, depth: int, count: int) -> Partition:
    """Each node at this depth splits its widest children, until it has so many."""
    while True:
        shares, parent = _blind_shares(partition), partition.cells[depth].parent
        scores = shares[depth].max(axis=1, initial=0.0)
        order = np.lexsort((-scores, parent))
        ranks = np.empty(len(order), int)
        ranks[order] = np.arange(len(order)) - np.searchsorted(parent, parent)
        widest = np.maximum.reduceat(scores, np.flatnonzero(np.diff(parent, prepend=-1)))
        is_chosen = (ranks < count - np.bincount(parent)[parent]) & (scores > widest[parent] / 2)
        if not is_chosen.any():
            return partition
        choices = [_best(own, is_chosen if k == depth else False) for k, own in enumerate(shares)]
        partition = partition.split(choices)


def _blind_shares(partition: Partition) -> list[Floats]:
    """Each box's likely share of the error, from its spread alone."""
    tree, axes = partition.tree, partition.axes
    return [
        tree.levels[depth].probability[:, None]
        * own.excess
        * (axes.weights(tree.first + depth) + 1e-12)
        for depth, own in enumerate(partition.spreads, start=1)
    ]


def _best(shares: Floats, is_chosen: np.ndarray | bool) -> Ints:
    best = shares.argmax(axis=1) if shares.shape[1] else np.zeros(len(shares), int)
    return np.where(is_chosen, best, -1)
