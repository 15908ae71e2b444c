"""The arrays that the kernel works on.

The problem is `min cost . z` subject to `[W I] z = rhs` and `lower <= z <= upper`. Every row has
a slack, so each kind of row is a pair of bounds. Indices are unsigned, which spares numba the
check for negative ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints

# The status of a variable. A stored basis of zeros is therefore "none yet".
BASIC, AT_LOWER, AT_UPPER, FREE = 1, 2, 3, 4
# The verdict on one outcome. DRIFTED stays inside the kernel: factorise again, then go on.
OPTIMAL, INFEASIBLE, FAILED, DRIFTED = 0, 1, 2, 3

# The check's tolerances, which are shares of the terms in one row or column and so have no units.
# An error below the first is rounding. A row that cannot be met so closely may miss by the second.
ROUNDING, FEASIBILITY = 1e-12, 1e-9
# A value below this share of a solution's largest is taken for zero, if the check then passes.
NOISE = 1e-14

# These steer the pivoting.
PRIMAL_TOLERANCE = 1e-9
FINEST_TOLERANCE = 1e-15  # once an answer has failed the check
DUAL_TOLERANCE = 1e-9
# Wider than the masters' tolerance, so a decision that obeys a feasibility cut is accepted.
INFEASIBILITY_TOLERANCE = 1e-7
NEGLIGIBLE = 1e-14
SMALLEST_PIVOT = 1e-9
HARRIS_SLACK = 1e-10
MAX_UPDATES = 64
TESTED_AT_ONCE = 256  # outcomes against one basis; so many stay in the fastest cache
PERTURBATION = 1e-8
# With longer lines than this, the etas are as fast.
_TABLE_ENTRIES_PER_ROW = 1024


class Lp(NamedTuple):
    """`[W I]` by columns and by rows, with costs and bounds."""

    column_start: Ints
    column_row: Ints
    column_value: Floats
    row_start: Ints
    row_column: Ints
    row_value: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    perturbation: Floats
    free: Ints
    primal_tolerance: float


class Changes(NamedTuple):
    """The random costs and coefficients: each one's deviation, mean, and positions in an `Lp`."""

    cost_entry: Ints
    cost_mean: Floats
    cost_column: Ints
    matrix_entry: Ints
    matrix_mean: Floats
    in_columns: Ints
    in_rows: Ints


class Table(NamedTuple):
    """Sparse lines at the anchor: its tableau's rows, its inverse's Gram matrix, the columns.

    Fixed variables never enter, so they are left out. The last start is 0 if there was no room.
    """

    start: Ints
    place: Ints
    value: Floats


class Inverse(NamedTuple):
    """The basis inverse as a product: sparse etas from LU, then one dense eta per pivot.

    While the etas are the anchor's, `table` stands in for them, so that a pivot only adds up a few
    of its lines. `pattern` and `shares` make the last row loaded of the anchor's rows.
    """

    eta_start: Ints
    eta_stop: Ints
    eta_row: Ints
    eta_scale: Floats
    entry_row: Ints
    value: Floats
    update_row: Ints
    update_scale: Floats
    updates: Floats
    counts: Ints
    table: Table
    pattern: Ints
    shares: Floats


# Positions in `Inverse.counts`.
ETAS, UPDATES, BACK, FILLED, IS_TABULATED, PATTERN = 0, 1, 2, 3, 4, 5


class Elimination(NamedTuple):
    """What remains to be pivoted on while a basis is factorised."""

    row_open: Ints
    row_count: Ints
    row_xor: Ints
    column_count: Ints
    columns: Ints
    stack: Ints
    marked: Ints
    dense: Floats


class Basis(NamedTuple):
    """A dual feasible basis. `head[i]` is the variable that is basic in row `i`."""

    status: Ints
    direction: Floats  # the way a nonbasic variable can move: 1, -1, or 0 if it cannot
    resting: Floats  # the value of a nonbasic variable, 0 for a basic one
    reduced: Floats
    head: Ints
    floor: Floats
    ceiling: Floats
    weights: Floats
    resting_activity: Floats
    duals: Floats
    dual_constant: Floats  # one number: the dual objective is duals . rhs plus this


class RowSums(NamedTuple):
    """The sizes of the terms behind each right-hand side, and room to check a solution's rows."""

    rhs_size: Floats
    residual: Floats
    size: Floats


class Vectors(NamedTuple):
    rhs: Floats
    primal: Floats
    inverse_row: Floats
    edge: Floats
    tableau_row: Floats
    candidates: Ints
    spare: Floats
    sums: RowSums


class Bunch(NamedTuple):
    """The outcomes of a block that are still unsolved, and what one basis asks of them."""

    pending: Ints
    slopes: Floats  # of the basic variables, by row and entry; empty if bunching cannot pay
    limits: Floats  # on each row's movement
    prices: Floats
    column: Floats
    side: Floats  # the right-hand side that `column` solves
    deviations: Floats  # of some pending outcomes, by entry, so that their test vectorises
    moves: Floats
    fits: Ints
    suited: Ints


class Workspace(NamedTuple):
    """All that one thread writes to."""

    inverse: Inverse
    elimination: Elimination
    basis: Basis
    saved: Basis
    vectors: Vectors
    bunch: Bunch
    shifts: Floats  # the perturbation while the anchor's table is in use


class Anchor(NamedTuple):
    """The basis that an outcome starts from when it has none of its own."""

    status: Ints
    weights: Floats


class Batch(NamedTuple):
    """Outcome `n` has the right-hand side `base`, plus `deviations[n] * multipliers` in `rows`.

    The other arrays receive the answers; all but `values` may have no rows. A value
    is infinite where the outcome is infeasible (its duals are then a Farkas ray), and NaN where
    the kernel could not vouch for an answer. A row of `bases` is the start, and then the result.
    A row of `levels` receives the values of the `watched` variables.
    """

    base: Floats
    base_sizes: Floats  # of the terms that were added up to it
    rows: Ints
    multipliers: Floats
    watched: Ints
    deviations: Floats
    values: Floats
    duals: Floats
    constants: Floats
    bases: Ints
    levels: Floats

    def part(self, outcomes: slice | Ints) -> "Batch":
        """Some of the outcomes. A slice's answers go into this batch's own arrays."""
        return Batch._make([*self[:5], *(own[outcomes] if len(own) else own for own in self[5:])])


def make_lp(
    matrix: sparse.csr_array, cost: Floats, lower: Floats, upper: Floats, primal_tolerance: float
) -> Lp:
    """`cost`, `lower` and `upper` cover the slacks too."""
    by_rows = sparse.hstack([matrix, sparse.eye_array(matrix.shape[0], format="csr")], format="csr")
    by_rows.sort_indices()
    by_columns = by_rows.tocsc()
    spread = 1 + (np.arange(len(cost)) * 0.6180339887498949) % 1
    return Lp(
        *_parts(by_columns),
        *_parts(by_rows),
        cost,
        lower,
        upper,
        PERTURBATION * spread,
        np.flatnonzero(np.isinf(lower) & np.isinf(upper)).astype(np.uint32),
        primal_tolerance,
    )


def make_changes(
    lp: Lp, cost_entry: Ints, cost_column: Ints, matrix_entry: Ints, row: Ints, column: Ints
) -> Changes:
    """The matrix must store every random coefficient, even one whose mean is zero."""
    in_columns = _positions(lp.column_start, lp.column_row, column, row)
    in_rows = _positions(lp.row_start, lp.row_column, row, column)
    costs = (cost_entry, lp.cost[cost_column], cost_column)
    return Changes(*costs, matrix_entry, lp.row_value[in_rows], in_columns, in_rows)


def changeable_copy(lp: Lp) -> Lp:
    changing = ("cost", "column_value", "row_value", "lower", "upper")
    return lp._replace(**{name: getattr(lp, name).copy() for name in changing})


def _positions(start: Ints, stored: Ints, major: Ints, minor: Ints) -> Ints:
    owner = np.repeat(np.arange(len(start) - 1), np.diff(start))
    wanted = (major.astype(np.int64) << 32) + minor
    return np.searchsorted((owner << 32) + stored, wanted).astype(np.uint32)


def make_table(lp: Lp) -> Table:
    rows, columns = len(lp.row_start) - 1, len(lp.cost)
    room = _TABLE_ENTRIES_PER_ROW * rows
    return Table(indices(2 * rows + columns + 1), np.empty(room, np.uint32), np.empty(room))


def make_workspace(lp: Lp, table: Table, block: int, entries: int) -> Workspace:
    """Blocks of outcomes are bunched if they have `entries`, which may only move the rows."""
    rows, columns = len(lp.row_start) - 1, len(lp.cost)
    room = len(lp.column_value) + rows * min(rows, 256) + rows
    inverse = Inverse(
        eta_start=indices(2 * rows),
        eta_stop=indices(2 * rows),
        eta_row=indices(2 * rows),
        eta_scale=np.zeros(2 * rows),
        entry_row=indices(room),
        value=np.zeros(room),
        update_row=indices(MAX_UPDATES),
        update_scale=np.zeros(MAX_UPDATES),
        updates=np.zeros((MAX_UPDATES, rows)),
        counts=np.zeros(6, np.int64),
        table=table,
        pattern=indices(MAX_UPDATES + 1),
        shares=np.zeros(MAX_UPDATES + 1),
    )
    sizes = (rows, rows, rows, columns, columns, rows + 1, rows)
    elimination = Elimination._make([*map(indices, sizes), np.zeros(rows)])
    vectors = Vectors(
        rhs=np.zeros(rows),
        primal=np.zeros(rows),
        inverse_row=np.zeros(rows),
        edge=np.zeros(rows),
        tableau_row=np.zeros(columns),
        candidates=indices(columns + 1),
        spare=np.zeros(columns),
        sums=make_row_sums(rows),
    )
    bunch = Bunch(
        indices(block),
        np.zeros((rows, entries)),
        np.zeros((rows, 2)),
        np.zeros(entries),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros((entries, TESTED_AT_ONCE)),
        np.zeros(TESTED_AT_ONCE),
        np.zeros(TESTED_AT_ONCE, np.int64),
        indices(block),
    )
    bases = make_basis(rows, columns), make_basis(rows, columns)
    return Workspace(inverse, elimination, *bases, vectors, bunch, np.zeros(columns))


def make_row_sums(rows: int) -> RowSums:
    return RowSums._make(np.zeros(rows) for _ in RowSums._fields)


def make_basis(rows: int, columns: int) -> Basis:
    return Basis(
        status=np.zeros(columns, np.int8),
        direction=np.zeros(columns),
        resting=np.zeros(columns),
        reduced=np.zeros(columns),
        head=indices(rows),
        floor=np.zeros(rows),
        ceiling=np.zeros(rows),
        weights=np.zeros(rows),
        resting_activity=np.zeros(rows),
        duals=np.zeros(rows),
        dual_constant=np.zeros(1),
    )


def indices(size: int) -> Ints:
    return np.zeros(size, np.uint32)


def _parts(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
