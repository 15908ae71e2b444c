"""The arrays of a depth-first search. Columns include the slacks, as in the kernel."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.propagation import Trail, make_trail
from pyomo_sd.engine.kernel.state import Lp, indices

_MOST_DEPTH = 512
# A plain 0 would have numba compile each function that takes it a second time.
ROOT: Any = np.int64(0)
# Positions in `Tree.counts`.
NODES, PIVOTS, FACTORISATIONS = 0, 1, 2


class Blocks(NamedTuple):
    """Groups of columns that share no row, and so can be searched one after another."""

    of_column: Ints
    columns: Ints  # block by block
    start: Ints


class Path(NamedTuple):
    """The root, and then each node that has branched on the way to the node in hand."""

    column: Ints
    level: Floats  # of that variable
    bound: Floats
    is_up: Ints  # the branch that is being searched
    is_last: Ints
    changes: Ints  # how many the trail had
    status: Ints
    head: Ints
    weights: Floats
    updates: Ints  # how many the inverse had
    factorisations: Ints  # and how many had gone before it


class Tree(NamedTuple):
    """All that one thread's search writes to, beside the kernel's workspace."""

    spacing: Floats
    step: Floats  # between the values that a variable needs in this outcome, or 0
    blocks: Blocks
    trail: Trail
    path: Path
    gains: Floats  # pseudo-costs: by column and direction, the sum of the bound's rises per step
    trials: Floats
    best: Floats  # each column's value in the best solution
    counts: Ints


def find_blocks(lp: Lp) -> Blocks:
    shape = len(lp.row_start) - 1, len(lp.cost)
    pattern = sparse.csr_array((np.ones(len(lp.row_column)), lp.row_column, lp.row_start), shape)
    graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    of_column = connected_components(graph, directed=False)[1][: shape[1]]
    start = np.append(0, np.cumsum(np.bincount(of_column)))
    own = of_column, np.argsort(of_column, kind="stable"), start
    return Blocks._make(array.astype(np.uint32) for array in own)


def make_tree(lp: Lp, blocks: Blocks, spacing: Floats) -> Tree:
    rows, columns = len(lp.row_start) - 1, len(lp.cost)
    depth = min(64 + 4 * int(np.count_nonzero(spacing)), _MOST_DEPTH)
    trail = make_trail(rows, 8 * (columns + depth))  # whose second half is left to the branches
    path = Path(
        column=indices(depth),
        level=np.zeros(depth),
        bound=np.zeros(depth),
        is_up=indices(depth),
        is_last=indices(depth),
        changes=indices(depth),
        status=np.zeros((depth, columns), np.int8),
        head=np.zeros((depth, rows), np.uint32),
        weights=np.zeros((depth, rows)),
        updates=indices(depth),
        factorisations=np.zeros(depth, np.int64),
    )
    pseudo_costs = np.zeros((columns, 2)), np.zeros((columns, 2))
    own = np.append(spacing, np.zeros(rows)), np.zeros(columns), blocks, trail, path, *pseudo_costs
    return Tree(*own, np.zeros(columns), np.zeros(3, np.int64))
