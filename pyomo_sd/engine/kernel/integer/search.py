"""Depth-first branch and bound, for a batch of outcomes.

A poor first solution would leave a depth-first search lost among its neighbours. So a search that
does not end soon starts again, and looks only for solutions below a target near the relaxation's
value. Reduced costs then fix most variables. The target rises until there is such a solution.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.kernel.basis import compute_primal, load
from pyomo_sd.engine.kernel.batch import apply_changes, load_rhs
from pyomo_sd.engine.kernel.check import rows_hold
from pyomo_sd.engine.kernel.integer.domain import fix_by_reduced_costs, propagate_node, system_of
from pyomo_sd.engine.kernel.integer.granularity import find_steps, objective_step
from pyomo_sd.engine.kernel.integer.nodes import (
    branching_row,
    is_fractional,
    learn,
    restore,
    save,
    solve_node,
    take_branch,
)
from pyomo_sd.engine.kernel.integer.state import NODES, PIVOTS, ROOT, Tree
from pyomo_sd.engine.kernel.inverse import copy
from pyomo_sd.engine.kernel.jit import compiled, inlined, spliced
from pyomo_sd.engine.kernel.propagation import CHANGES, enqueue_rows, undo
from pyomo_sd.engine.kernel.state import ROUNDING, Anchor, Batch, Changes, Lp, Workspace

_NO_BETTER, _STEP_MARGIN = 1e-11, 1e-4
_NODES_WITHOUT_TARGET = 24
# The first target's distance from the relaxation's value, as a share of that, and its doublings.
_FIRST_REACH, _TARGETS = 2.0**-9, 11
_PIVOTS_PER_NODE = 3


class Goal(NamedTuple):
    """A block to search. The relaxation's value is the block's own plus `offset`."""

    block: int
    columns: Ints
    offset: float
    step: float  # of its objective, or 0


@inlined
def _cutoff(goal: Goal, best: float) -> float:
    """A node whose bound reaches this has no better solution."""
    if math.isinf(best):
        return best
    noise = _NO_BETTER * (abs(best) + abs(goal.offset))
    if goal.step * _STEP_MARGIN <= noise:
        return best - noise
    return float((np.ceil(best / goal.step - _STEP_MARGIN) - 1 + _STEP_MARGIN) * goal.step)


@inlined
def _record(work: Workspace, tree: Tree, goal: Goal) -> None:
    for j in goal.columns:
        tree.best[j] = work.basis.resting[j]
    for i in range(len(work.basis.head)):
        if tree.blocks.of_column[work.basis.head[i]] == goal.block:
            tree.best[work.basis.head[i]] = work.vectors.primal[i]


@spliced
def _explore(
    lp: Lp, work: Workspace, tree: Tree, goal: Goal, best: float, target: float, most_nodes: int
) -> tuple[float, bool]:
    """The best value so far, and whether all has been seen that is below it and the target."""
    path, trail, basis = tree.path, tree.trail, work.basis
    system = system_of(lp, work.vectors.rhs, tree.step)
    depth, cutoff = ROOT, _cutoff(goal, min(best, target))
    is_sound = may_hold = restore(lp, work, tree, ROOT)
    for j in goal.columns:
        enqueue_rows(system, trail, j)
    placed = trail.counts[CHANGES]
    while True:
        may_hold &= propagate_node(lp, basis, system, trail, placed)
        placed = trail.counts[CHANGES]
        value = solve_node(lp, work, tree) - goal.offset if may_hold else math.inf
        tree.counts[NODES] += 1
        is_too_large = tree.counts[NODES] > most_nodes or depth + 1 == len(path.bound)
        if math.isnan(value) or is_too_large or not is_sound:
            return best, False
        if depth:
            learn(tree, depth, min(value, cutoff))
        row = branching_row(lp, work, tree, goal.block) if value < cutoff else -1
        if row >= 0:
            fix_by_reduced_costs(basis, system, trail, goal.columns, cutoff - value)
        elif value < cutoff:
            best, cutoff = value, _cutoff(goal, value)
            _record(work, tree, goal)
        if row >= 0 and propagate_node(lp, basis, system, trail, placed):
            depth += 1  # up first, which settles more variables
            path.column[depth], path.level[depth] = basis.head[row], work.vectors.primal[row]
            path.bound[depth], path.is_up[depth], path.is_last[depth] = value, True, False
            save(work, tree, depth)
        else:
            while depth and (path.is_last[depth] or path.bound[depth] >= cutoff):
                depth -= 1
            if not depth:
                return best, True
            path.is_up[depth], path.is_last[depth] = False, True
            is_sound = restore(lp, work, tree, depth)
        placed = trail.counts[CHANGES]
        may_hold = is_sound and take_branch(system, tree, depth)


@spliced
def _search_block(
    lp: Lp, work: Workspace, tree: Tree, goal: Goal, least: float, most: int
) -> float:
    """The block's least cost, given its relaxation's. NaN if that takes too many nodes."""
    best, target = math.inf, math.inf
    reach = max(_FIRST_REACH * abs(least), goal.step)
    for attempt in range(_TARGETS + 2):
        limit = most if attempt else min(most, tree.counts[NODES] + _NODES_WITHOUT_TARGET)
        best, is_complete = _explore(lp, work, tree, goal, best, target, limit)
        if is_complete and best <= target:
            return best
        if attempt and not is_complete:
            break
        target = least + reach * 2.0**attempt if attempt < _TARGETS and reach else math.inf
    return math.nan


@inlined
def _start(lp: Lp, work: Workspace, tree: Tree) -> bool:
    """Take the relaxation's solution for the best. False if it is whole."""
    compute_primal(work.inverse, work.basis, work.vectors)
    copy(work.basis.resting, tree.best)
    fractions = 0
    for i in range(len(work.basis.head)):
        tree.best[work.basis.head[i]] = work.vectors.primal[i]
        fractions += is_fractional(work.vectors.primal[i], tree.spacing[work.basis.head[i]])
    if fractions:
        find_steps(lp, tree.spacing, work.vectors.rhs, tree.step)
        for j in range(len(lp.cost)):
            tree.gains[j, 0] = tree.gains[j, 1] = tree.trials[j, 0] = tree.trials[j, 1] = 0.0
        save(work, tree, ROOT)
    return fractions > 0


@spliced
def _search(lp: Lp, work: Workspace, tree: Tree, relaxed: float, most_nodes: int) -> float:
    """From the relaxation's optimum. While one block is searched, the others stay there."""
    blocks, total = tree.blocks, relaxed
    for block in range(len(blocks.start) - 1):
        columns = blocks.columns[blocks.start[block] : blocks.start[block + 1]]
        least, fractions = 0.0, 0
        for j in columns:
            least += lp.cost[j] * tree.best[j]
            fractions += is_fractional(tree.best[j], tree.spacing[j])
        if fractions and math.isfinite(total):
            goal = Goal(block, columns, relaxed - least, objective_step(lp, tree.step, columns))
            total += _search_block(lp, work, tree, goal, least, most_nodes) - least
    undo(system_of(lp, work.vectors.rhs, tree.step), tree.trail, tree.path.changes[ROOT])
    return total


@inlined
def _rounding_holds(lp: Lp, work: Workspace, tree: Tree) -> bool:
    """Make the best solution exactly integral. Beside a big-M, even that can break a row."""
    rows, moved = len(work.vectors.rhs), 0
    for j in range(len(tree.best)):
        if tree.spacing[j] > 0.0:
            whole = np.rint(tree.best[j] / tree.spacing[j]) * tree.spacing[j]
            for k in range(lp.column_start[j], lp.column_start[j + 1]):
                slack = len(tree.best) - rows + lp.column_row[k]
                tree.best[slack] += (tree.best[j] - whole) * lp.column_value[k]
            moved, tree.best[j] = moved + (whole != tree.best[j]), whole
    best, vectors, none = tree.best, work.vectors, work.basis.head[:0]
    return not moved or rows_hold(lp, best, none, best, vectors.rhs, vectors.sums, ROUNDING)


@compiled
def search_batch(
    lp: Lp, changes: Changes, work: Workspace, anchor: Anchor, batch: Batch, tree: Tree, most: int
) -> int:
    """Turn the relaxations' values and bases into whole answers. Past `most` nodes, one is NaN."""
    effort = 0
    copy(batch.base_sizes, work.vectors.sums.rhs_size)
    for outcome in range(len(batch.values)):
        value = batch.values[outcome]
        if not math.isfinite(value):
            continue
        tree.counts[NODES] = tree.counts[PIVOTS] = 0
        apply_changes(lp, changes, batch, outcome)
        load_rhs(batch, outcome, work.vectors.rhs)
        copy(batch.bases[outcome], work.basis.status)
        if not load(lp, work.inverse, work.elimination, work.basis, anchor.weights):
            value = math.nan
        elif _start(lp, work, tree):
            value = _search(lp, work, tree, value, most)
        if math.isfinite(value) and not _rounding_holds(lp, work, tree):
            value = math.nan
        batch.values[outcome] = value
        for k in range(len(batch.watched) if math.isfinite(value) else 0):
            batch.levels[outcome, k] = tree.best[batch.watched[k]]
        effort += tree.counts[PIVOTS] + _PIVOTS_PER_NODE * tree.counts[NODES]
    return effort
