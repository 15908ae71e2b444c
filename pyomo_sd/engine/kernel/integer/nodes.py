"""One node: its linear program, the variable to branch on, and the way back to it."""

import math

import numpy as np

from pyomo_sd.engine.kernel.basis import add_column, compute_primal, load, place_at_bound, price
from pyomo_sd.engine.kernel.integer.domain import system_of
from pyomo_sd.engine.kernel.integer.state import FACTORISATIONS, PIVOTS, Tree
from pyomo_sd.engine.kernel.inverse import copy, fill
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.propagation import CHANGES, System, restrict, undo
from pyomo_sd.engine.kernel.simplex import reoptimize
from pyomo_sd.engine.kernel.state import INFEASIBLE, OPTIMAL, UPDATES, Lp, Workspace

_WHOLE = 1e-9
_LEAST_GAIN = 1e-6


@subroutine
def solve_node(lp: Lp, work: Workspace, tree: Tree) -> float:
    """From the basis in hand, after bounds have changed. NaN if the kernel fails."""
    basis, updates = work.basis, work.inverse.counts[UPDATES]
    for i in range(len(basis.head)):
        basis.floor[i], basis.ceiling[i] = lp.lower[basis.head[i]], lp.upper[basis.head[i]]
    compute_primal(work.inverse, basis, work.vectors)
    verdict, pivots, is_kept = reoptimize(lp, work)
    tree.counts[PIVOTS] += pivots - updates
    tree.counts[FACTORISATIONS] += not is_kept
    value = basis.dual_constant[0]
    for i in range(len(basis.head)):
        value += basis.duals[i] * work.vectors.rhs[i]
    return value if verdict == OPTIMAL else math.inf if verdict == INFEASIBLE else math.nan


@inlined
def save(work: Workspace, tree: Tree, depth: int) -> None:
    path = tree.path
    copy(work.basis.status, path.status[depth])
    copy(work.basis.head, path.head[depth])
    copy(work.basis.weights, path.weights[depth])
    path.changes[depth] = tree.trail.counts[CHANGES]
    path.updates[depth] = work.inverse.counts[UPDATES]
    path.factorisations[depth] = tree.counts[FACTORISATIONS]


@subroutine
def restore(lp: Lp, work: Workspace, tree: Tree, depth: int) -> bool:
    """The inverse's updates are a stack, so it is factorised only if that was done since."""
    path, basis = tree.path, work.basis
    undo(system_of(lp, work.vectors.rhs, tree.step), tree.trail, path.changes[depth])
    copy(path.status[depth], basis.status)
    if path.factorisations[depth] == tree.counts[FACTORISATIONS]:
        copy(path.head[depth], basis.head)
        copy(path.weights[depth], basis.weights)
        work.inverse.counts[UPDATES] = path.updates[depth]
        fill(basis.resting_activity, 0.0)
        for j in range(len(lp.cost)):
            place_at_bound(lp, basis, j)
            if basis.resting[j] != 0.0:
                add_column(lp, j, basis.resting[j], basis.resting_activity)
    else:
        for i in range(len(basis.head)):
            work.vectors.spare[path.head[depth, i]] = path.weights[depth, i]
        tree.counts[FACTORISATIONS] += 1
        if not load(lp, work.inverse, work.elimination, basis, work.vectors.spare):
            return False
    price(lp, work.inverse, basis)
    return True


@inlined
def is_fractional(level: float, spacing: float) -> bool:
    return bool(spacing > 0.0 and abs(level / spacing - np.rint(level / spacing)) > _WHOLE)


@inlined
def _pseudo_cost(lp: Lp, tree: Tree, j: int, is_up: int) -> float:
    """Until it has been tried, a variable's own cost stands in."""
    if tree.trials[j, is_up]:
        return float(tree.gains[j, is_up] / tree.trials[j, is_up] + _LEAST_GAIN)
    return float(abs(lp.cost[j]) * tree.spacing[j] + _LEAST_GAIN)


@inlined
def branching_row(lp: Lp, work: Workspace, tree: Tree, block: int) -> int:
    """Of the block's fractional variable whose two branches promise most, or -1."""
    best, highest = -1, 0.0
    for i in range(len(work.basis.head)):
        j, level = work.basis.head[i], work.vectors.primal[i]
        if tree.blocks.of_column[j] == block and is_fractional(level, tree.spacing[j]):
            part = level / tree.spacing[j] - np.floor(level / tree.spacing[j])
            score = part * _pseudo_cost(lp, tree, j, 0) * (1 - part) * _pseudo_cost(lp, tree, j, 1)
            if score > highest:
                best, highest = i, score
    return best


@inlined
def learn(tree: Tree, depth: int, value: float) -> None:
    """Update a pseudo-cost with the value of the latest branch."""
    path = tree.path
    j, is_up = path.column[depth], path.is_up[depth]
    steps = path.level[depth] / tree.spacing[j]
    moved = np.ceil(steps) - steps if is_up else steps - np.floor(steps)
    if value < math.inf:
        tree.gains[j, is_up] += max(value - path.bound[depth], 0.0) / moved
        tree.trials[j, is_up] += 1.0


@inlined
def take_branch(system: System, tree: Tree, depth: int) -> bool:
    """False if it is empty."""
    j = tree.path.column[depth]
    spacing, lower, upper = tree.spacing[j], system.lower[j], system.upper[j]
    below = np.floor(tree.path.level[depth] / spacing) * spacing
    if tree.path.is_up[depth]:
        lower = max(lower, below + spacing)
    else:
        upper = min(upper, below)
    if lower <= upper:
        restrict(system, tree.trail, j, lower, upper)
    return bool(lower <= upper)
