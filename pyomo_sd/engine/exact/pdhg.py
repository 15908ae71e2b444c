"""The primal-dual hybrid gradient method on a sample's extensive form, which is never written out.

It is restarted Halpern PDHG with reflection (Lu and Yang, 2024), with the step sizes of Pock and
Chambolle (2011). Norms weigh each outcome by its probability, so the number of steps does not grow
with the number of outcomes. Its iterates are estimates, and prove nothing by themselves.

The outcomes are stepped in fixed blocks, whose sums are added in order. So threads and MPI ranks
can divide the blocks, each rank holding only its own, and the iterates are the same.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.kernel.first_order.steps import (
    Blend,
    Lines,
    Outcomes,
    Side,
    dual_step,
    primal_step,
)
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.runtime.rows import stamp

Result = TypeVar("Result")

# It restarts once a step has shrunk to the first share, or to the second and grows again, or once
# the steps since the last restart are the third share of all.
_SUFFICIENT, _NECESSARY, _LONGEST = 0.2, 0.8, 0.36
_FEWEST_STEPS = 8
_PLAIN = Blend(1.0, 0.0, 0.0)
_NONE = np.empty(0, np.uint32)
# The loops over a block's outcomes take this many at once, and are quicker the longer they are.
_LANES, _LEAST_OUTCOMES = 16, 48
_LEAST_WORK = 250_000  # of a block, in outcomes times nonzeros


class Block:
    """The iterates of some outcomes. `levels` and `duals` have a row for each."""

    def __init__(self, columns: Side, rows: Side, deviations: Floats, weights: Floats) -> None:
        self.deviations = deviations
        self._outcomes = Outcomes(np.ascontiguousarray(deviations.T), weights, 0 * weights)
        self._columns, self._rows = (_at_zero(side, len(weights)) for side in (columns, rows))
        self.levels, self.duals = self._columns.value.T, self._rows.value.T
        self._reflected = np.zeros_like(self._columns.value)

    def step(
        self, cost: Floats, rhs: Floats, point: Floats, weight: float, blend: Blend
    ) -> tuple[float, Floats, Floats]:
        """Its parts of the squared length, the mean duals, and the random entries' slopes."""
        sums = np.zeros(len(rhs)), np.zeros(len(point))
        tables = self._rows.value, np.ones(1), self._reflected
        moved = primal_step(self._columns, cost, *tables, self._outcomes, 1 / weight, blend)
        moved += dual_step(
            self._rows, rhs, self._reflected, point, *sums, self._outcomes, weight, blend
        )
        return moved, *sums

    def move_anchors(self) -> list[float]:
        """Returns the squared distances of the variables and of the duals."""
        return [_move_anchor(side, self._outcomes.weights) for side in (self._columns, self._rows)]


class Pdhg:
    """After `advance`, `point`, `first_duals` and the blocks' tables are feasible in their bounds
    and signs, and `residual` is the length of the last step.
    """

    def __init__(
        self, context: Context, deviations: Floats, weights: Floats, start: Floats
    ) -> None:
        form, first = context.form, context.region.polyhedron
        self.steps, self.residual = 0, math.inf
        self.point, self._anchor = start.copy(), start.copy()
        self._form, self._first, self._run, self._primal_weight = form, first, context.run, 1.0
        self._deviations, self._weights = deviations, weights
        self._stamp = stamp(deviations, start, form.recourse.matrix.data, first.row_upper)
        self._spans, self._blocks = _spans(len(weights), form.size), dict[int, Block]()
        self._certain = Outcomes(np.empty((0, 1)), np.ones(1), np.zeros(1))
        self._columns, self._rows, self._first_rows, self._step = _sides(form, first, deviations)
        self.first_duals = self._first_rows.value[:, 0]
        self._first_means, self._slopes = np.zeros(len(first.row_lower)), np.zeros(len(start))
        self._by_point = sparse.csr_array(form.linking.T), sparse.csr_array(first.matrix.T)

    def of_blocks(self, name: str, task: Callable[[Block], Result]) -> list[Result]:
        """What the task, which has this name, gives for each block in order."""
        run, count = self._run, len(self._spans)
        if count == 1:
            return [task(self._block(0))]
        shares = min(run.worker_pool.ranks, count)

        def share(rank: int) -> dict[int, Result]:
            own, found = range(rank, count, shares), {}
            threads = min(run.workers, len(own))

            def on_thread(thread: int) -> int:
                found.update({index: task(self._block(index)) for index in own[thread::threads]})
                return 0

            run.in_parallel(on_thread, threads)
            return found

        found = run.worker_pool.in_step((name, self._stamp, self.steps), share, shares, run.budget)
        return [found[index % shares][index] for index in range(count)]

    def run(self, steps: int, budget: Budget) -> None:
        """At least so many more steps."""
        end = self.steps + steps
        while self.steps < end:
            self.advance(budget)

    def advance(self, budget: Budget) -> None:
        """Up to the next restart."""
        first = last = self._take_step(Blend(1.0, -0.5, 0.5))
        for k in range(2, 2**62):
            budget.check()
            length = self._take_step(Blend(2 * k / (k + 1), -k / (k + 1), 1 / (k + 1)))
            has_shrunk = length <= _SUFFICIENT * first or last < length <= _NECESSARY * first
            if k >= _FEWEST_STEPS and (has_shrunk or k >= _LONGEST * self.steps):
                break
            last = length
        self.residual = self._take_step(_PLAIN)
        self._restart()

    def _take_step(self, blend: Blend) -> float:
        form, first, weight = self._form, self._first, self._primal_weight
        gradient = (form.first_cost + self._slopes)[1:] - self._by_point[1] @ self.first_duals
        x = np.clip(self.point[1:] - self._step / weight * gradient, first.lower, first.upper)
        stepped = np.append(1.0, x)
        reflected = 2 * stepped - self.point
        moved = weight * float((x - self.point[1:]) ** 2 @ (1 / self._step))
        self.point = blend.stepped * stepped + blend.last * self.point + blend.anchor * self._anchor
        rhs = form.linking @ reflected

        def step(block: Block) -> Floats:
            length, means, slopes = block.step(form.recourse_cost, rhs, reflected, weight, blend)
            return np.append(length, slopes + self._by_point[0] @ means)

        sums = np.sum(self.of_blocks("step", step), axis=0)
        moved, self._slopes = moved + sums[0], sums[1:]
        own = 0 * self._first_means, reflected[1:, None], reflected, self._first_means, self._slopes
        moved += dual_step(self._first_rows, *own, self._certain, weight, blend)
        self.steps += 1
        return math.sqrt(moved)

    def _restart(self) -> None:
        """The primal weight moves half way to the ratio of the distances gone (Applegate, 2021)."""
        primal, dual = np.sum(self.of_blocks("restart", Block.move_anchors), axis=0).tolist()
        primal += float((self.point - self._anchor)[1:] ** 2 @ (1 / self._step))
        dual += _move_anchor(self._first_rows, self._certain.weights)
        self._anchor = self.point.copy()
        if min(primal, dual) > 1e-20 and math.isfinite(primal + dual):
            self._primal_weight = math.sqrt(self._primal_weight * math.sqrt(dual / primal))

    def _block(self, index: int) -> Block:
        """If its rank has left the team, a block starts again from zero, as any estimate may."""
        if index not in self._blocks:
            outcomes = self._deviations[self._spans[index]], self._weights[self._spans[index]]
            self._blocks[index] = Block(self._columns, self._rows, *outcomes)
        return self._blocks[index]


def _spans(count: int, size: int) -> list[slice]:
    """The blocks' outcomes. Their number is a power of two, as that of cores often is."""
    most = max(count // _LEAST_OUTCOMES, min(count // _LANES, 2))
    blocks = 1 << max(min(most, count * size // _LEAST_WORK), 1).bit_length() - 1
    starts = [_LANES * round(count * index / (blocks * _LANES)) for index in range(blocks)]
    return [slice(*span) for span in pairwise([*starts, count])]


def _move_anchor(side: Side, weights: Floats) -> float:
    """Returns the squared distance."""
    side.anchor[:] -= side.value
    distance = np.square(side.anchor, out=side.anchor) @ weights @ (1 / side.step)
    side.anchor[:] = side.value
    return float(distance)


def _sides(
    form: StandardForm, first: Polyhedron, deviations: Floats
) -> tuple[Side, Side, Side, Floats]:
    """The second stage's columns and rows, the first stage's rows, and its columns' steps."""
    own, varying = form.recourse, form.varying
    rows, columns = own.matrix.shape
    moves = form.linking_entries
    by_row = _lines(
        own.matrix,
        np.append(varying.matrix_row, form.entry_row[moves]),
        np.append(varying.matrix_column, columns + form.entry_column[moves]),
        np.append(varying.matrix_entry, moves),
    )
    by_column = _lines(
        sparse.csr_array(own.matrix.T),
        np.append(varying.matrix_column, varying.cost_column),
        np.append(varying.matrix_row, np.full(len(varying.cost_entry), rows)),
        np.append(varying.matrix_entry, varying.cost_entry),
    )
    sizes = np.maximum(deviations.max(axis=0), -deviations.min(axis=0))
    where = varying.matrix_row, varying.matrix_column
    late = abs(own.matrix) + sparse.csr_array((sizes[varying.matrix_entry], where), (rows, columns))
    where = form.entry_row[moves], form.entry_column[moves]
    early = (abs(form.linking) + sparse.csr_array((sizes[moves], where), form.linking.shape))[:, 1:]
    first_lines, first_sums = _lines(first.matrix), abs(first.matrix).sum(axis=1)
    return (
        _side(by_column, own.lower, own.upper, late.sum(axis=0), 0),
        _side(by_row, own.row_lower, own.row_upper, late.sum(axis=1) + early.sum(axis=1), 0),
        _side(first_lines, first.row_lower, first.row_upper, first_sums, 1),
        _steps(early.sum(axis=0) + abs(first.matrix).sum(axis=0)),
    )


def _lines(
    matrix: sparse.csr_array, line: Ints = _NONE, index: Ints = _NONE, entry: Ints = _NONE
) -> Lines:
    order = np.argsort(line, kind="stable")
    start = np.searchsorted(line[order], np.arange(matrix.shape[0] + 1))
    mean = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
    return Lines(*mean, *(own.astype(np.uint32) for own in (start, index[order], entry[order])))


def _side(lines: Lines, lower: Floats, upper: Floats, sums: Floats, count: int) -> Side:
    shape = len(lower), count
    return Side(lines, lower, upper, _steps(sums), np.zeros(shape), np.zeros(shape))


def _at_zero(side: Side, count: int) -> Side:
    """With tables for so many outcomes."""
    shape = len(side.lower), count
    return side._replace(value=np.zeros(shape), anchor=np.zeros(shape))


def _steps(sums: Floats) -> Floats:
    return np.asarray(0.998 / np.where(sums > 0, sums, 1.0))
