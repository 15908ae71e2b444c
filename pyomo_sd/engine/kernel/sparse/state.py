"""The arrays that the sparse kernel works on. The program itself is the dense kernel's `Lp`.

A basic variable is known by its position, which is its place in the order of the factorisation's
pivots. In that order the factors are triangular. A variable that enters later gets a new position
at the end, and the one that it replaces is left empty.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.state import Basis, Lp, RowSums, indices, make_basis, make_row_sums

# Verdicts beside the dense kernel's. After either, the same call goes on from where it stopped.
PAUSED, NO_ROOM = 4, 5
_MOST_UPDATES = 2000
# Numba checks a signed index for being negative.
signed: Any = np.int64
unsigned: Any = np.uint32
# Positions in `Workspace.counts`. The clocks count arithmetic, and so stand in for time.
ETAS, ETA_CLOCK, CLOCK, PIVOTS, ROUNDS, IS_SHIFTED, IS_UNDER_WAY, OWN_PIVOTS = range(8)
HAS_GIVEN_WAY = 8  # whether a bound was moved, since no pivot could meet it


class Lines(NamedTuple):
    """A sparse matrix by rows or by columns."""

    start: Ints
    indices: Ints
    value: Floats


class Factors(NamedTuple):
    """The basis as `L U`, updated as by Forrest and Tomlin (1972). Diagonals are kept apart.

    Each update adds a column to `upper_columns` alone, and a row eta between the two factors.
    """

    lower_columns: Lines
    lower_rows: Lines
    upper_columns: Lines
    upper_rows: Lines
    scale: Floats  # one over the diagonal of U, or zero at an empty position
    row: Ints  # at each position
    position: Ints  # of each row
    etas: Lines
    eta_position: Ints  # the one that it empties


class Lists(NamedTuple):
    """Lists that grow. One that runs out of room moves to the end, which is the last `start`."""

    start: Ints
    length: Ints
    room: Ints
    indices: Ints
    value: Floats


class Nucleus(NamedTuple):
    """What remains to be pivoted on while a basis is factorised."""

    columns: Lists
    rows: Lists  # without values
    is_row_open: Ints
    is_column_open: Ints
    after: Ints  # rings of the columns of each length, whose heads come after all the columns
    before: Ints
    stack: Ints
    marks: Ints
    position: Ints  # of each basic column


class Vector(NamedTuple):
    """Mostly zero. `mask` has a bit for each entry that may not be, and `indices` lists those."""

    value: Floats
    mask: Ints
    indices: Ints


class Workspace(NamedTuple):
    """All that one thread writes to."""

    factors: Factors
    nucleus: Nucleus
    basis: Basis
    counts: Ints
    reach: Floats  # one number: how far out an artificial bound lies
    cost: Floats  # with its shifts
    rhs: Floats
    primal: Floats
    merit: Floats  # of each position, as a choice to leave
    block_merit: Floats  # the best among each 64
    inverse_row: Vector
    edge: Vector
    other: Vector
    tableau_row: Vector
    candidates: Ints
    spare: Floats
    sums: RowSums


def make_workspace(lp: Lp, fill: int) -> Workspace:
    """The factors get room for `fill` times the program's nonzeros."""
    rows, columns = len(lp.row_start) - 1, len(lp.cost)
    updates = min(64 + rows // 4, _MOST_UPDATES)
    positions, room = rows + updates, fill * (len(lp.row_value) + 1000)
    blocks, added = positions // 64 + 1, 2 * len(lp.row_value) + 8 * positions
    factors = Factors(
        lower_columns=_lines(rows, room),
        lower_rows=_lines(rows, room),
        upper_columns=_lines(positions, room + added),
        upper_rows=_lines(rows, room),
        scale=np.zeros(positions),
        row=indices(rows),
        position=indices(rows),
        etas=_lines(updates, added),
        eta_position=indices(updates),
    )
    links = columns + rows + 2
    sizes = rows, columns, links, links, columns + 1, rows, columns
    nucleus = Nucleus._make(
        [_lists(columns, 4 * room), _lists(rows, 4 * room), *map(indices, sizes)]
    )
    return Workspace(
        factors,
        nucleus,
        make_basis(positions, columns)._replace(duals=np.zeros(rows)),
        counts=np.zeros(9, np.int64),
        reach=np.zeros(1),
        cost=np.zeros(columns),
        rhs=np.zeros(rows),
        primal=np.zeros(positions),
        merit=np.zeros(64 * blocks),
        block_merit=np.zeros(blocks),
        inverse_row=_vector(positions),
        edge=_vector(positions),
        other=_vector(positions),
        tableau_row=_vector(columns),
        candidates=indices(columns),
        spare=np.zeros(columns),
        sums=make_row_sums(rows),
    )


def _lines(count: int, room: int) -> Lines:
    return Lines(indices(count + 2), np.empty(room, np.uint32), np.empty(room))


def _lists(count: int, room: int) -> Lists:
    entries = np.empty(room, np.uint32), np.empty(room)
    return Lists(indices(count + 1), indices(count), indices(count), *entries)


def _vector(size: int) -> Vector:
    return Vector(np.zeros(size), np.zeros(size // 64 + 1, np.int64), indices(size))
