"""The recourse oracle: second-stage values and duals for a batch of outcomes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import Batch
from pyomo_sd.engine.recourse.deferred_simplex import dense_simplex
from pyomo_sd.engine.recourse.dense_simplex import NODES_PER_SEARCH, grain_of
from pyomo_sd.engine.recourse.highs_recourse import HighsRecourse, require_uncrossed_bounds
from pyomo_sd.engine.recourse.minorants import Duality, Minorants
from pyomo_sd.engine.recourse.sifting import Sifting, is_wide
from pyomo_sd.engine.recourse.sparse_simplex import SparseSimplex
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.rows import every, fill_rows, is_divided, stamp
from pyomo_sd.runtime.run import Run

# The most rows for the dense kernel. It alone can branch, so it takes more with integer variables.
DENSE_ROWS, _DENSE_ROWS_IF_INTEGER = 900, 5000
# Work is counted in outcomes times nonzeros.
_WORK_BETWEEN_CHECKS = 4_000_000
_WORTH_ANCHORING = 32
_PIVOTS_PER_SOLVE = 5
# A search of more nodes times nonzeros goes to HiGHS, whose cuts then pay.
_SEARCH_WORK, _BRIEF_SEARCH_WORK = 5 * 10**7, 2 * 10**6
# With fewer nonzeros, an outcome is solved in about the time that it takes to send its duals.
_WORTH_SENDING = 100
_NONE = np.empty(0, np.uint32)


class Oracle:
    """Solves with the kernel, and hands HiGHS what that fails on.

    A value is infinite where the outcome has no feasible recourse. `values` and `levels` keep
    integer variables whole. Whatever gives duals is of the linear relaxation. Without
    `uses_highs`, searches are brief, and a value that the kernel does not find is NaN.
    A team of MPI ranks divides each batch, and every rank receives all the answers.
    """

    def __init__(
        self, form: RecourseForm, run: Run, uses_highs: bool = True, is_sparse: bool | None = None
    ) -> None:
        self.form, self.duality, self.size = form, Duality(form), form.size
        self.weight = self.size * (NODES_PER_SEARCH if form.has_integer_recourse else 1)
        self.solves = self.pivots = self.fallbacks = 0
        self._run, self._uses_highs = run, uses_highs
        self._rows = len(form.recourse.row_lower)
        self._linking_sizes = abs(self.duality.linking)
        self._moves_rhs = np.ones(len(form.entry_row))
        self._moves_rhs[form.varying.entries] = 0.0
        require_uncrossed_bounds(form)
        most_rows = _DENSE_ROWS_IF_INTEGER if form.has_integer_recourse else DENSE_ROWS
        self.is_sparse = self._rows > most_rows if is_sparse is None else is_sparse
        self._anchor: Ints = np.zeros(len(form.recourse_cost) + self._rows, np.int8)
        if not self.is_sparse:
            self._anchor = self._highs.dual_feasible_basis()
            self._highs.reset()
        self._anchored_at: Floats | None = None
        simplex = SparseSimplex if self.is_sparse else dense_simplex
        self._simplex = simplex(form, run, self._anchor)
        self._is_wide, self._no_bases = is_wide(form) and not self.is_sparse, self.new_bases(0)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy builds its own solvers, and gives the same answers."""
        given = self.form, self._run, self._uses_highs, self.is_sparse
        return Oracle, given, (self.state(), self.effort)

    def __setstate__(self, saved: tuple[Any, Any]) -> None:
        state, self.effort = saved
        self.restore(state)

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

    def state(self) -> tuple[Ints, Floats | None]:
        """All that an answer depends on, beside the question: where the solvers start."""
        return self._anchor, self._anchored_at

    def restore(self, state: tuple[Ints, Floats | None]) -> None:
        self._move_anchor(state[0])
        self._anchored_at = state[1]
        if "_highs" in vars(self):
            self._highs.reset()
        vars(self).pop("_recession", None)

    def new_bases(self, count: int) -> Ints:
        """Room for each outcome's last basis, from which a solve at a nearby point is quick."""
        return np.zeros((count, len(self._anchor)), np.int8)

    def parts(self, count: int, fewest: int = 1, is_relaxed: bool = False) -> Iterator[slice]:
        """Slices small enough to keep memory flat and the time limit close."""
        most = _WORK_BETWEEN_CHECKS // (self.size if is_relaxed else self.weight)
        most = max(min(most, count // fewest if fewest > 1 else most), 2)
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

    def cuts(
        self, point: Floats, deviations: Floats, bases: Ints | None = None
    ) -> tuple[Floats, Minorants]:
        """As `solve`, with minorants that are only their own outcomes' cuts, and far smaller."""
        cuts, nothing = np.empty((len(deviations), len(point))), np.empty((len(deviations), 0))
        batch = self._solve(point, deviations, bases, with_duals=True, cuts=cuts)
        return batch.values, Minorants(cuts, nothing, nothing)

    def levels(self, point: Floats, deviations: Floats, watched: Ints) -> tuple[Floats, Floats]:
        """The recourse costs, and the values of some variables: NaN where there is no recourse."""
        batch = self._solve(point, deviations, None, with_duals=False, watched=watched)
        return batch.values, batch.levels

    def answers(
        self, point: Floats, deviations: Floats, watched: Ints = _NONE, bases: Ints | None = None
    ) -> Batch:
        """Everything that the kernel gives."""
        return self._solve(point, deviations, bases, with_duals=True, watched=watched)

    def solve_far_along(self, direction: Floats, deviations: Floats) -> tuple[Floats, Minorants]:
        """The recourse cost's final slope along `(0, d)`, and minorants with that slope."""
        if len(deviations) > 1 and self.form.shares_duals and not self.form.entry_column.any():
            # Right-hand sides vanish that far out, so one outcome speaks for all.
            rates, minorants = self.solve_far_along(direction, deviations[:1])
            first = np.zeros(len(deviations), int)
            return rates[first], minorants.take(first)
        batch = self._recession._solve(direction, deviations, None, with_duals=True)
        constants = self.duality.constants(batch.duals, deviations, np.isinf(batch.values))
        if np.isinf(constants).any():
            raise NumericalError("The second stage's cost far along a direction has no bound.")
        return batch.values, self.duality.minorants(batch.duals, constants, deviations)

    def _solve(
        self,
        point: Floats,
        deviations: Floats,
        bases: Ints | None,
        with_duals: bool,
        watched: Ints = _NONE,
        cuts: Floats | None = None,
    ) -> Batch:
        """`cuts` receives each outcome's cut. The batch then lacks the duals of other ranks."""
        self._run.budget.check()
        count = len(deviations)
        kept = count if with_duals else 0
        batch = Batch(
            base=self.duality.linking @ point,
            base_sizes=self._linking_sizes @ np.abs(point),
            rows=self.form.entry_row,
            multipliers=point[self.form.entry_column] * self._moves_rhs,
            watched=watched,
            deviations=np.ascontiguousarray(deviations),  # another layout would be compiled anew
            values=np.full(count, np.nan),
            duals=np.empty((kept, self._rows)),
            constants=np.empty(kept),
            bases=self._no_bases if bases is None else bases,
            levels=np.full((count if len(watched) else 0, len(watched)), np.nan),
        )
        is_integer = self.form.has_integer_recourse and not with_duals
        if count >= (2 if self.is_sparse else _WORTH_ANCHORING) and (
            bases is None or not bases[:, 0].all()
        ):
            self.anchor_at(point)
        if self._is_wide and not len(batch.bases):
            batch = batch._replace(bases=self.new_bases(count))

        def fill(rows: slice) -> tuple[int, int]:
            effort = self._fill_in(own := batch.part(rows), is_integer)
            if cuts is not None:
                cuts[rows] = self.duality.cuts_of(own.duals, own.constants, own.deviations)
            return effort

        if self._is_divided(batch, is_integer):
            duals = (batch.duals, batch.constants) if cuts is None else (cuts,)
            tables = batch.values, batch.bases, batch.levels, *duals
            label = self._stamp, stamp(point, deviations, watched), *(own.shape for own in tables)
            pivots, fallbacks = fill_rows(self._run, label, every(self._grain, count), fill, tables)
        else:
            pivots, fallbacks = fill(slice(None))
        self.effort = self.solves + count, self.pivots + pivots, self.fallbacks + fallbacks
        return batch

    def _fill_in(self, batch: Batch, is_integer: bool) -> tuple[int, int]:
        """Returns the pivots, and the number of outcomes that went to HiGHS."""
        pivots = self._sifting.fill_in_bases(batch) if self._is_wide else 0
        work = _SEARCH_WORK if self._uses_highs else _BRIEF_SEARCH_WORK
        most_nodes = max(work // max(self.size, 1000), 1) if is_integer else 0
        pivots += self._simplex.solve(batch, most_nodes)
        failed = np.flatnonzero(np.isnan(batch.values) & self._uses_highs).tolist()
        for outcome in failed:
            self._highs.reset()  # or the answer would depend on which rank had the one before
            self._highs.fill_in(batch, outcome, is_integer, self._run.budget)
        return pivots, len(failed)

    def _is_divided(self, batch: Batch, is_integer: bool) -> bool:
        count = len(batch.values)
        return (
            is_divided(self._run, count * (self.weight if is_integer else self.size))
            and count > self._grain
            and (self.size >= _WORTH_SENDING or not len(batch.duals))
            and not (self._is_wide and self._sifting.is_bunched)
        )

    def anchor_at(self, point: Floats) -> None:
        """Start outcomes from the basis of the mean outcome at this point."""
        is_there = self._anchored_at is not None and np.array_equal(point, self._anchored_at)
        if is_there:
            return
        self._anchored_at = point.copy()
        bases = self.new_bases(1)
        try:
            self._solve(point, self.form.mean_outcome[None], bases, with_duals=True)
        except Unbounded:  # a mean of matrices may be, where no outcome is
            return
        if bases[0, 0]:
            self._move_anchor(bases[0])

    def _move_anchor(self, status: Ints) -> None:
        if not np.array_equal(status, self._anchor):
            self._anchor = status
            vars(self).pop("_sifting", None)
            self._simplex.move_anchor(status)

    @cached_property
    def _grain(self) -> int:
        return 1 if self.is_sparse else grain_of(self.form)

    @cached_property
    def _stamp(self) -> str:
        form, own = self.form, self.form.recourse
        numbers = form.recourse_cost, form.spacing, own.matrix.data, form.linking.data
        return stamp(*numbers, *own.bounds_with_slacks())

    @cached_property
    def _highs(self) -> HighsRecourse:
        return HighsRecourse(self.form)

    @cached_property
    def _sifting(self) -> Sifting:
        return Sifting(self.form, self._run, self._anchor)

    @cached_property
    def _recession(self) -> "Oracle":
        """Its duals are feasible here too, since only bounds differ."""
        return Oracle(replace(self.form, recourse=self.form.recourse.recession_cone()), self._run)
