"""The arrays that the compiled functions work on."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED = range(4)
# What differs between outcomes, at most.
SIDES, COSTS, MATRIX = range(3)

PRIMAL_TOLERANCE = 1e-9
# A violation that no pivot can mend is accepted up to this size, since the stage before met its
# feasibility cuts only to a tolerance.
ACCEPTED_VIOLATION = 1e-7
# A cut is a column of a table: `intercept + slopes . state <= weight * cost-to-go`. The weight is
# one in an optimality cut, and zero in a feasibility cut.
INTERCEPT, WEIGHT, SLOPES = range(3)
SHORTLIST = 48
MOST_DEPTH = 200
# Positions in `Workspace.counts`.
ROWS, LISTED, PIVOTS, SCANS, IS_PRICED, HAS_GIVEN_WAY = range(6)


class StageProgram(NamedTuple):
    """`min cost . y + link[-1] . (1, x)`, where `matrix y + slacks + link[:-1] (1, x) = 0`.

    `x` is the incoming state. The last column of `y` is the cost-to-go.
    """

    row_start: Ints
    row_column: Ints
    column_start: Ints
    column_row: Ints
    column_entry: Ints  # the position in `numbers`
    link_row: Ints
    link_column: Ints
    numbers: Floats  # the matrix by rows, the costs, and the link
    lower: Floats  # of the columns, and then of the slacks
    upper: Floats
    spacing: Floats  # between an integer column's values; zero in a continuous one
    state: Ints  # the columns that are the outgoing state
    random: Ints  # the positions in `numbers` that an outcome sets
    varies: int


class CutTables(NamedTuple):
    """The cuts of each node of a stage."""

    table: Floats  # by node, coefficient and cut
    sizes: Ints
    floor: Floats  # the lower bound on the cost-to-go


class Jobs(NamedTuple):
    """Job `k` is to solve for `states[state[k]]` and `outcomes[outcome[k]]`."""

    states: Floats
    outcomes: Floats
    target: Ints  # by outcome, the node whose cuts apply
    state: Ints
    outcome: Ints


class Answers(NamedTuple):
    """By job. Where it is infeasible, `value` and `slope` are those of a measure of violation."""

    status: Ints
    value: Floats  # a lower bound on the optimum, which meets it to a tolerance
    cost: Floats  # of the solution, without its cost-to-go
    slope: Floats  # of the value, in the incoming state
    solution: Floats  # it has no rows if none is wanted


class Workspace(NamedTuple):
    """Variables are the columns, the rows' slacks, and the slacks of the slots for cuts."""

    counts: Ints
    numbers: Floats
    lower: Floats
    upper: Floats
    x: Floats
    reduced: Floats
    rises: Floats  # one where a nonbasic variable may rise, or else zero
    falls: Floats
    pivot_row: Floats
    position: Ints  # in the basis, or -1
    candidates: Ints
    ratios: Floats
    sizes: Floats
    basic: Ints
    inverse: Floats
    rhs: Floats
    rhs_size: Floats  # of the terms that were added up to it
    duals: Floats
    vector: Floats
    column: Floats
    slots: Floats  # the cuts in the basis, each as a row
    point: Floats  # what a cut's coefficients are multiplied by
    shortlist: Floats  # the cuts that were violated lately, as the table of one node
    excess: Floats
    branches: Floats
    checked: Floats  # the columns' values, as they passed the check
    incumbent: Floats


def table_height(states: int) -> int:
    """Cuts are scanned three coefficients at a time."""
    return -(-(SLOPES + states) // 3) * 3


def workspace(columns: int, rows: int, states: int, numbers: int) -> Workspace:
    """No more cuts than `states + 1` can bind at once, so one slot is always free."""
    slots, height = states + 2, table_height(states)
    size, variables = rows + slots, columns + rows + slots
    by_variable = (
        "lower",
        "upper",
        "x",
        "reduced",
        "rises",
        "falls",
        "pivot_row",
        "ratios",
        "sizes",
    )
    vectors: dict[str, Any] = {name: np.zeros(variables) for name in by_variable}
    vectors |= {name: np.zeros(size) for name in ("rhs", "rhs_size", "duals", "vector", "column")}
    arrays: dict[str, Any] = {
        "counts": np.zeros(6, np.int64),
        "numbers": np.zeros(numbers),
        "position": np.zeros(variables, np.int64),
        "candidates": np.zeros(variables + 1, np.uint32),
        "basic": np.zeros(size, np.uint32),
        "inverse": np.zeros((size, size)),
        "slots": np.zeros((slots, height)),
        "point": np.zeros(height),
        "shortlist": np.zeros((1, height, SHORTLIST)),
        "excess": np.zeros(256),
        "branches": np.zeros((MOST_DEPTH, 5)),
        "checked": np.zeros(columns),
        "incumbent": np.zeros(columns),
    }
    return Workspace(**arrays | vectors)
