"""Depth-first branch and bound on the kernel, for second stages with integer variables."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.batch import solve_batch
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.state import Anchor, Batch, Changes, Lp, Workspace

_WHOLE = 1e-9
_NO_BETTER = 1e-11
_MOST_DEPTH = 512


class Path(NamedTuple):
    """From the root to the node in hand. The first of `node.watched` are the integer variables."""

    node: Batch  # of one outcome
    spacing: Floats
    most_nodes: int
    column: Ints
    bound: Floats  # the value of the node that branched
    own: Floats  # the variable's two bounds there
    other: Floats  # and in the branch that is still to come; NaN once that is taken
    basis: Ints


def make_path(lp: Lp, batch: Batch, spacing: Floats, most_nodes: int) -> Path:
    integer = np.flatnonzero(spacing).astype(np.uint32)
    watched, depth = np.append(integer, batch.watched), min(64 + 4 * len(integer), _MOST_DEPTH)
    node = batch._replace(
        watched=watched,
        deviations=np.zeros((1, len(batch.rows))),
        values=np.zeros(1),
        duals=batch.duals[:0],
        constants=batch.constants[:0],
        bases=np.zeros((1, len(lp.cost)), np.int8),
        levels=np.zeros((1, len(watched))),
    )
    stacks = np.zeros(depth, np.uint32), np.zeros(depth), np.zeros((depth, 2)), np.zeros((depth, 2))
    return Path(
        node, spacing[integer], most_nodes, *stacks, np.zeros((depth, len(lp.cost)), np.int8)
    )


@inlined
def _most_fractional(path: Path) -> int:
    best, largest = -1, _WHOLE
    for k in range(len(path.spacing)):
        steps = path.node.levels[0, k] / path.spacing[k]
        if abs(steps - np.rint(steps)) > largest:
            best, largest = k, abs(steps - np.rint(steps))
    return best


@inlined
def _descend(lp: Lp, path: Path, depth: int, k: int) -> None:
    """Up first, which settles more variables and so finds a solution sooner."""
    column, spacing = path.node.watched[k], path.spacing[k]
    below = np.floor(path.node.levels[0, k] / spacing) * spacing
    below = min(max(below, lp.lower[column]), lp.upper[column] - spacing)
    path.column[depth], path.bound[depth] = column, path.node.values[0]
    path.own[depth, 0], path.own[depth, 1] = lp.lower[column], lp.upper[column]
    path.other[depth, 0], path.other[depth, 1] = lp.lower[column], below
    for j in range(len(lp.cost)):
        path.basis[depth, j] = path.node.bases[0, j]
    lp.lower[column] = below + spacing


@inlined
def _backtrack(lp: Lp, path: Path, depth: int, cutoff: float) -> int:
    """To the latest branch that is still worth taking. Returns its depth, or 0 if there is none."""
    while depth > 0:
        depth -= 1
        column = path.column[depth]
        if path.bound[depth] < cutoff and not math.isnan(path.other[depth, 0]):
            lp.lower[column], lp.upper[column] = path.other[depth, 0], path.other[depth, 1]
            path.other[depth, 0] = math.nan
            for j in range(len(lp.cost)):
                path.node.bases[0, j] = path.basis[depth, j]
            return depth + 1
        lp.lower[column], lp.upper[column] = path.own[depth, 0], path.own[depth, 1]
    return 0


@compiled
def search_batch(
    lp: Lp, changes: Changes, work: Workspace, anchor: Anchor, batch: Batch, path: Path
) -> int:
    """As `solve_batch`, without duals or bases. A search that grows too large gives NaN."""
    node, effort = path.node, 0
    for outcome in range(len(batch.values)):
        for entry in range(len(batch.rows)):
            node.deviations[0, entry] = batch.deviations[outcome, entry]
        node.bases[0, 0] = 0
        best, cutoff, depth, visited = math.inf, math.inf, 0, 0
        while depth > 0 or visited == 0:
            effort += 5 + solve_batch(lp, changes, work, anchor, node)
            visited += 1
            value = node.values[0]
            k = _most_fractional(path) if value < cutoff else -1
            is_fixed = k >= 0 and lp.lower[node.watched[k]] == lp.upper[node.watched[k]]
            if (
                math.isnan(value)
                or is_fixed
                or visited > path.most_nodes
                or depth == len(path.bound)
            ):
                best, cutoff, k = math.nan, -math.inf, -1
            if k >= 0:
                _descend(lp, path, depth, k)
                depth += 1
                continue
            if value < cutoff:
                best, cutoff = value, value - _NO_BETTER * (1 + abs(value))
                for position in range(len(batch.watched)):
                    batch.levels[outcome, position] = node.levels[0, len(path.spacing) + position]
            depth = _backtrack(lp, path, depth, cutoff)
        batch.values[outcome] = best
    return effort
