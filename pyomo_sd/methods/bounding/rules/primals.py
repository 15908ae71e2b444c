"""Upper bounds from second-stage plans that are feasible throughout a cell (Gose, 3.4)."""

import math

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.bounding.ranges import times
from pyomo_sd.methods.bounding.rules.cell import (
    Cell,
    Knots,
    Recourse,
    global_margins,
    knots,
    shared_out,
)


def optimized_outcome(recourse: Recourse, cell: Cell) -> Floats:
    """The global bound, about the outcome that makes it least and not about the mean."""
    if np.isinf(recourse.up + recourse.down).any() or not cell.excess.any():
        return global_margins(recourse, cell)
    grids = [knots(recourse, cell, axis) for axis in range(len(cell.mean))]
    margins = [
        up * g.above + down * g.below
        for g, up, down in zip(grids, recourse.up, recourse.down, strict=True)
    ]
    shifts = sparse.block_diag([grid.shifts[None] for grid in grids])
    mixtures = sparse.block_diag([np.ones((1, len(grid.shifts))) for grid in grids])
    sides = np.append(cell.rhs, np.ones(len(grids)))
    region = Polyhedron(
        lower=np.append(recourse.lower, np.zeros(shifts.shape[1])),
        upper=np.append(recourse.upper, np.ones(shifts.shape[1])),
        matrix=sparse.block_array(
            [[recourse.matrix, -sparse.csr_array(recourse.steps) @ shifts], [None, mixtures]],
            format="csr",
        ),
        row_lower=sides,
        row_upper=sides,
    )
    return shared_out(
        recourse, cell, _minimum(recourse, np.concatenate([recourse.cost, *margins]), region)
    )


def restricted_recourse(recourse: Recourse, cell: Cell) -> Floats:
    """The best recourse that is a sum of piecewise linear responses, one to each coordinate.

    Each response has a plan at each of its knots, measured from the variables' bounds, and a fixed
    share of the right-hand side and of each boxed variable's room.
    """
    axes = np.flatnonzero(cell.excess)
    grids = [knots(recourse, cell, axis) for axis in axes.tolist()]
    tails = times(
        np.array([(g.above[-1], g.below[0]) for g in grids]).ravel(),
        np.array([recourse.up, recourse.down]).T[axes].ravel(),
    )
    if not len(axes) or np.isinf(tails).any():
        return global_margins(recourse, cell)
    origin = np.select(
        list(np.isfinite([recourse.lower, recourse.upper])), [recourse.lower, recourse.upper]
    )
    sides = np.concatenate(
        [
            np.outer(g.shifts, recourse.steps[:, axis]).ravel()
            for g, axis in zip(grids, axes, strict=True)
        ]
    )
    region = _responses(recourse, [len(grid.shifts) for grid in grids], origin, sides, cell.rhs)
    cost = np.outer(np.concatenate([_weights(grid) for grid in grids]), recourse.cost).ravel()
    least = _minimum(recourse, np.pad(cost, (0, len(region.lower) - len(cost))), region)
    return shared_out(recourse, cell, least + float(recourse.cost @ origin + tails.sum()))


def _weights(grid: Knots) -> Floats:
    """What each knot counts for in the mean of a function that is linear between the knots."""
    beyond = np.clip(-np.diff(grid.above) / np.diff(grid.shifts), 0, 1)
    return -np.diff(np.concatenate([[1.0], np.minimum.accumulate(beyond), [0.0]]))


def _responses(
    recourse: Recourse, counts: list[int], origin: Floats, sides: Floats, rhs: Floats
) -> Polyhedron:
    """The plans, then each coordinate's share of the right-hand side, then of the room."""
    lower, upper, plans = recourse.lower - origin, recourse.upper - origin, sum(counts)
    boxed = np.flatnonzero(np.isfinite(upper) & (upper > 0))
    rows, rooms, each = (
        sparse.eye_array(len(rhs)),
        sparse.eye_array(len(boxed)),
        sparse.eye_array(plans),
    )
    owners, total = (
        sparse.block_diag([np.ones((count, 1)) for count in counts]),
        np.ones((1, len(counts))),
    )
    blocks = [
        [sparse.kron(each, recourse.matrix), -sparse.kron(owners, rows), None],
        [None, sparse.kron(total, rows), None],
        [
            sparse.kron(each, sparse.eye_array(len(lower), format="csr")[boxed]),
            None,
            -sparse.kron(owners, rooms),
        ],
        [None, None, sparse.kron(total, rooms)],
    ]
    equal = np.append(sides, rhs - recourse.matrix @ origin)
    free = np.full(len(counts) * (len(rhs) + len(boxed)), np.inf)
    return Polyhedron(
        lower=np.append(np.tile(lower, plans), -free),
        upper=np.append(np.tile(upper, plans), free),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.append(equal, np.full((plans + 1) * len(boxed), -np.inf)),
        row_upper=np.concatenate([equal, np.zeros(plans * len(boxed)), upper[boxed]]),
    )


def _minimum(recourse: Recourse, cost: Floats, region: Polyhedron) -> float:
    program = linear_program(cost, region)
    program.interrupt_when(lambda: recourse.budget.is_spent, recourse.budget.allowed)
    try:
        return program.certify().upper if program.solve() == "optimal" else math.inf
    except NumericalError:
        recourse.budget.check()
        return math.inf
