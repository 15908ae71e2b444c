"""The recourse oracle: second-stage values and duals for a batch of outcomes."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_sd.engine.highs_recourse import HighsRecourse, Infeasible, Unbounded
from pyomo_sd.engine.kernel.anchor import prepare_anchor
from pyomo_sd.engine.kernel.batch import solve_batch
from pyomo_sd.engine.kernel.branching import make_path, search_batch
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    PRIMAL_TOLERANCE,
    Anchor,
    Batch,
    changeable_copy,
    make_changes,
    make_lp,
    make_table,
    make_workspace,
)
from pyomo_sd.engine.minorants import Duality, Minorants
from pyomo_sd.engine.precision import primal_tolerance
from pyomo_sd.engine.sifting import is_wide, narrowed
from pyomo_sd.engine.standard_form import RecourseForm
from pyomo_sd.engine.whole import Unfinished, Whole
from pyomo_sd.program.arrays import Floats, Ints
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run

KERNEL_ROW_LIMIT = 5000
# Work is counted in outcomes times nonzeros.
_WORK_BETWEEN_CHECKS = 4_000_000
_WORK_PER_THREAD = 100_000
_WORTH_ANCHORING = 32
_OUTCOMES_PER_ENTRY = 64  # in a block that is worth bunching
_PIVOTS_PER_SOLVE = 5
_NODES_PER_SEARCH = 64
# A search of more nodes times nonzeros goes to HiGHS, whose cuts then pay.
_SEARCH_WORK, _BRIEF_SEARCH_WORK = 5 * 10**7, 2 * 10**6
_NONE = np.empty(0, np.uint32)


class Oracle:
    """Solves with the kernel, and hands HiGHS what that fails on or is too large for.

    A value is infinite where the outcome has no feasible recourse. `values` and `levels` keep
    integer variables whole. Whatever gives duals is of the linear relaxation.
    """

    def __init__(self, form: RecourseForm, run: Run) -> None:
        self.form = form
        self.gives_up = False  # on a search that grows large, with NaN, in place of asking HiGHS
        self.solves = self.pivots = self.fallbacks = 0
        self._run, self._is_wide, self._keeps_anchor = run, is_wide(form), False
        recourse = form.recourse
        self._rows = len(recourse.row_lower)
        self._lp = make_lp(
            recourse.matrix,
            np.concatenate([form.recourse_cost, np.zeros(self._rows)]),
            *recourse.bounds_with_slacks(),
            primal_tolerance(form),
        )
        self.size = len(self._lp.row_value) + form.linking.shape[1] + len(form.entry_row)
        self.weight = self.size * (_NODES_PER_SEARCH if form.has_integer_recourse else 1)
        self.duality = Duality(form)
        self._changes = make_changes(self._lp, *form.varying)
        self._moves_rhs = np.ones(len(form.entry_row))
        self._moves_rhs[form.varying.entries] = 0.0
        self._highs: HighsRecourse | None = None
        first_basis = HighsRecourse(form).dual_feasible_basis()
        self._anchor = Anchor(np.full_like(first_basis, -1), np.ones(len(self._lp.cost)))
        self._anchored_at: Floats | None = None
        count, table = run.workers * (self._rows <= KERNEL_ROW_LIMIT), make_table(self._lp)
        self._block = 1 << (_WORK_PER_THREAD // self.size).bit_length()
        entries = len(form.entry_row)
        entries *= form.shares_duals and self._block >= _OUTCOMES_PER_ENTRY * entries
        self._workspaces = [
            make_workspace(self._lp, table, self._block, entries) for _ in range(count)
        ]
        self._move_anchor(first_basis)
        self._own_lps = [changeable_copy(self._lp) for _ in self._workspaces]
        self._no_bases = self.new_bases(0)

    @property
    def work(self) -> int:
        """Effort so far, in pivots. Unlike time, it is the same in every run."""
        return _PIVOTS_PER_SOLVE * self.solves + self.pivots

    @property
    def effort(self) -> tuple[int, int, int]:
        return self.solves, self.pivots, self.fallbacks

    @effort.setter
    def effort(self, counts: tuple[int, int, int]) -> None:
        self.solves, self.pivots, self.fallbacks = counts

    @property
    def tolerance(self) -> float:
        """The most by which any answer so far may violate a bound."""
        return PRIMAL_TOLERANCE if self.fallbacks else self._lp.primal_tolerance

    def state(self) -> tuple[Ints, Floats, Floats | None]:
        """All that an answer depends on, beside the question: where the solvers start."""
        return self._anchor.status.copy(), self._anchor.weights.copy(), self._anchored_at

    def restore(self, state: tuple[Ints, Floats, Floats | None]) -> None:
        self._move_anchor(state[0])
        self._anchored_at = state[2]
        self._highs = None
        vars(self).pop("_recession", None)

    def new_bases(self, count: int) -> Ints:
        """Room for each outcome's last basis, from which a solve at a nearby point is quick."""
        return np.zeros((count, len(self._lp.cost)), np.int8)

    def parts(self, count: int) -> Iterator[slice]:
        """Slices small enough to keep memory flat and the time limit close."""
        most = max(_WORK_BETWEEN_CHECKS // self.weight, 2) if self._workspaces else 8
        length = 1 << most.bit_length() - 1  # a power of two keeps Sobol sets and pairs whole
        for start in range(0, count, length):
            yield slice(start, min(start + length, count))

    def values(self, point: Floats, deviations: Floats, bases: Ints | None = None) -> Floats:
        return self._solve(point, deviations, bases, with_duals=False).values

    def solve(
        self, point: Floats, deviations: Floats, bases: Ints | None = None
    ) -> tuple[Floats, Minorants]:
        batch = self._solve(point, deviations, bases, with_duals=True)
        return batch.values, self.duality.minorants(batch.duals, batch.constants, deviations)

    def levels(self, point: Floats, deviations: Floats, watched: Ints) -> tuple[Floats, Floats]:
        """The recourse costs, and the values of some variables: NaN where there is no recourse."""
        batch = self._solve(point, deviations, None, with_duals=False, watched=watched)
        return batch.values, batch.levels

    def answers(self, point: Floats, deviations: Floats, watched: Ints = _NONE) -> Batch:
        """Everything that the kernel gives."""
        return self._solve(point, deviations, None, with_duals=True, watched=watched)

    def solve_far_along(self, direction: Floats, deviations: Floats) -> tuple[Floats, Minorants]:
        """The recourse cost's final slope along `(0, d)`, and minorants with that slope."""
        if len(deviations) > 1 and self.form.shares_duals and not self.form.entry_column.any():
            # Right-hand sides vanish that far out, so one outcome speaks for all.
            rates, minorants = self.solve_far_along(direction, deviations[:1])
            first = np.zeros(len(deviations), int)
            return rates[first], minorants.take(first)
        batch = self._recession._solve(direction, deviations, None, with_duals=True)
        constants = self.duality.constants(batch.duals, deviations, np.isinf(batch.values))
        return batch.values, self.duality.minorants(batch.duals, constants, deviations)

    def _solve(
        self,
        point: Floats,
        deviations: Floats,
        bases: Ints | None,
        with_duals: bool,
        watched: Ints = _NONE,
    ) -> Batch:
        self._run.budget.check()
        count = len(deviations)
        kept = count if with_duals else 0
        batch = Batch(
            base=self.duality.linking @ point,
            rows=self.form.entry_row,
            multipliers=point[self.form.entry_column] * self._moves_rhs,
            watched=watched,
            deviations=deviations,
            values=np.full(count, np.nan),
            duals=np.empty((kept, self._rows)),
            constants=np.empty(kept),
            bases=self._no_bases if bases is None else bases,
            levels=np.full((count if len(watched) else 0, len(watched)), np.nan),
        )
        is_integer = self.form.has_integer_recourse and not with_duals
        if self._workspaces:
            if count >= _WORTH_ANCHORING and (bases is None or not bases[:, 0].all()):
                self.anchor_at(point)
            self._run_kernel(self._sifted(point, batch), is_integer)
        for outcome in np.flatnonzero(np.isnan(batch.values) & (not self.gives_up)).tolist():
            self._solve_with_highs(batch, outcome, is_integer)
        self.solves += count
        return batch

    def anchor_at(self, point: Floats) -> None:
        """Start outcomes from the basis of the mean outcome at this point."""
        is_there = self._anchored_at is not None and np.array_equal(point, self._anchored_at)
        if is_there or self._keeps_anchor or not self._workspaces:
            return
        self._anchored_at = point.copy()
        bases = self.new_bases(1)
        try:
            self._solve(point, np.zeros((1, len(self.form.entry_row))), bases, with_duals=True)
        except Unbounded:  # a mean of matrices may be, where no outcome is
            return
        if bases[0, 0]:
            self._move_anchor(bases[0])

    def _move_anchor(self, status: Ints) -> None:
        if not np.array_equal(status, self._anchor.status):
            self._anchor.status[:] = status
            vars(self).pop("_narrow", None)
            if self._workspaces:
                work, is_matrix_fixed = self._workspaces[0], not len(self.form.varying.matrix_entry)
                own = work.inverse, work.elimination, work.basis.head, work.vectors
                prepare_anchor(self._lp, *own, self._anchor, is_matrix_fixed)

    def _sifted(self, point: Floats, batch: Batch) -> Batch:
        """With a start from the narrow program for each outcome that has none of its own."""
        bases = (
            batch.bases
            if len(batch.bases) or not self._is_wide
            else self.new_bases(len(batch.values))
        )
        if not self._is_wide or not len(fresh := np.flatnonzero(bases[:, 0] == 0)):
            return batch
        narrow, places = self._narrow
        found, before = narrow.new_bases(len(fresh)), narrow.pivots
        with contextlib.suppress(Unbounded):
            narrow.values(point, batch.deviations[fresh], found)
        self.pivots += narrow.pivots - before
        fresh, found = fresh[found[:, 0] != 0], found[found[:, 0] != 0]
        bases[fresh] = AT_LOWER
        bases[fresh[:, None], places] = found
        return batch._replace(bases=bases)

    @cached_property
    def _narrow(self) -> tuple["Oracle", Ints]:
        form, places = narrowed(self.form, self._anchor.status)
        narrow = Oracle(form, self._run)
        narrow.gives_up, narrow._is_wide, narrow._keeps_anchor = True, False, True
        narrow._move_anchor(self._anchor.status[places])
        return narrow, places

    def _run_kernel(self, batch: Batch, is_integer: bool) -> None:
        count = len(batch.values)
        work = count * (self.weight if is_integer else self.size)
        block = self._block if len(self._workspaces[0].bunch.prices) and not is_integer else 1
        blocks = -(-count // block)
        threads = max(min(self._run.workers, work // _WORK_PER_THREAD, blocks), 1)

        def solve_share(thread: int) -> int:
            share = slice(*(block * (blocks * k // threads) for k in (thread, thread + 1)))
            own = (
                batch if threads == 1 else Batch._make([*batch[:4], *(a[share] for a in batch[4:])])
            )
            given = (
                self._own_lps[thread],
                self._changes,
                self._workspaces[thread],
                self._anchor,
                own,
            )
            if not is_integer:
                return solve_batch(*given)
            most_nodes = (_BRIEF_SEARCH_WORK if self.gives_up else _SEARCH_WORK) // max(
                self.size, 1000
            )
            return search_batch(*given, make_path(self._lp, own, self.form.spacing, most_nodes))

        self.pivots += self._run.in_parallel(solve_share, threads)

    def _solve_with_highs(self, batch: Batch, outcome: int, is_integer: bool) -> None:
        self._run.budget.check()
        shifts = batch.deviations[outcome] * batch.multipliers
        rhs = batch.base + np.bincount(batch.rows, shifts, self._rows)
        self._highs = self._highs or HighsRecourse(self.form)
        answer = self._highs.solve(rhs, batch.deviations[outcome])
        value, solution = answer.value, None
        if is_integer and np.isfinite(value):
            value, solution = self._integer_optimum(rhs, batch.deviations[outcome])
        if len(batch.levels) and np.isfinite(value):
            batch.levels[outcome] = (self._highs.solution if solution is None else solution)[
                batch.watched
            ]
        batch.values[outcome] = value
        if len(batch.duals):
            batch.duals[outcome], batch.constants[outcome] = answer.duals, answer.constant
        if len(batch.bases):
            batch.bases[outcome] = 0
        self.fallbacks += 1

    def _integer_optimum(self, rhs: Floats, outcome: Floats) -> tuple[float, Floats | None]:
        cost, region = self.form.recourse_at(outcome)
        region = replace(region, row_lower=region.row_lower + rhs, row_upper=region.row_upper + rhs)
        integer = self.form.spacing > 0
        whole = Whole(cost, region, integer, 1 / np.where(integer, self.form.spacing, 1.0))
        try:
            found = replace(whole, is_delicate=True).solve(self._run.budget)
        except Infeasible:
            return np.inf, None
        except Unfinished as stop:
            raise Stopped(stop.status) from None
        return found.value, found.x

    @cached_property
    def _recession(self) -> "Oracle":
        """Its duals are feasible here too, since only bounds differ."""
        return Oracle(replace(self.form, recourse=self.form.recourse.recession_cone()), self._run)
