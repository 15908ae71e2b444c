"""The recourse oracle: second-stage values and duals for a batch of outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sd.engine.highs_recourse import HighsRecourse
from pyomo_sd.engine.kernel.batch import Anchor, Batch, solve_batch, weigh_anchor
from pyomo_sd.engine.kernel.state import DUAL_TOLERANCE, make_lp, make_workspace
from pyomo_sd.engine.standard_form import StandardForm
from pyomo_sd.program.arrays import Floats, Ints
from pyomo_sd.runtime.run import Run

KERNEL_ROW_LIMIT = 5000
# Work is counted in outcomes times nonzeros.
_WORK_BETWEEN_CHECKS = 4_000_000
_WORK_PER_THREAD = 100_000
_WORTH_ANCHORING = 32
_PIVOTS_PER_SOLVE = 5
_DENSE_LINKING = 100_000


@dataclass(frozen=True)
class Minorants:
    """One dual solution a row, as a function that lies below the recourse cost everywhere.

    Its value is `affine . point + response . (deviation * point[entry_column])`. From a Farkas
    ray, it is instead a function that cannot be positive where the recourse is feasible.
    """

    affine: Floats
    response: Floats

    def __getitem__(self, rows: object) -> "Minorants":
        return Minorants(self.affine[rows], self.response[rows])  # type: ignore[call-overload]


class Oracle:
    """Solves with the kernel, and hands HiGHS what that fails on or is too large for.

    A value is infinite where the outcome has no feasible recourse.
    """

    def __init__(self, form: StandardForm, run: Run) -> None:
        self.form = form
        self.solves = self.pivots = self.fallbacks = 0
        self._run = run
        recourse = form.recourse
        self._rows = len(recourse.row_lower)
        self._lp = make_lp(
            recourse.matrix,
            np.concatenate([form.recourse_cost, np.zeros(self._rows)]),
            np.concatenate([recourse.lower, -recourse.row_upper]),
            np.concatenate([recourse.upper, -recourse.row_lower]),
        )
        self.size = len(self._lp.row_value) + form.linking.shape[1] + len(form.entry_row)
        is_small = form.linking.shape[0] * form.linking.shape[1] <= _DENSE_LINKING
        self._linking = form.linking.toarray() if is_small else form.linking
        self._highs = HighsRecourse(form.recourse_cost, recourse)
        self._anchor = Anchor(self._highs.dual_feasible_basis(), np.ones(len(self._lp.cost)))
        self._anchored_at: Floats | None = None
        uses_kernel = self._rows <= KERNEL_ROW_LIMIT
        self._workspaces = [make_workspace(self._lp) for _ in range(run.workers * uses_kernel)]
        self._no_bases = self.new_bases(0)

    @property
    def work(self) -> int:
        """Effort so far, in pivots. Unlike time, it is the same in every run."""
        return _PIVOTS_PER_SOLVE * self.solves + self.pivots

    def new_bases(self, count: int) -> Ints:
        """Room for each outcome's last basis, from which a solve at a nearby point is quick."""
        return np.zeros((count, len(self._lp.cost)), np.int8)

    def parts(self, count: int) -> Iterator[slice]:
        """Slices small enough to keep memory flat and the time limit close."""
        most = max(_WORK_BETWEEN_CHECKS // self.size, 2) if self._workspaces else 8
        length = 1 << most.bit_length() - 1  # a power of two keeps Sobol sets and pairs whole
        for start in range(0, count, length):
            yield slice(start, min(start + length, count))

    def values(self, point: Floats, deviations: Floats, bases: Ints | None = None) -> Floats:
        return self._solve(point, deviations, bases, with_duals=False).values

    def solve(
        self, point: Floats, deviations: Floats, bases: Ints | None = None
    ) -> tuple[Floats, Minorants]:
        batch = self._solve(point, deviations, bases, with_duals=True)
        return batch.values, self._minorants(batch.duals, batch.constants)

    def solve_far_along(self, direction: Floats, deviations: Floats) -> tuple[Floats, Minorants]:
        """The rate at which the recourse cost grows along `(0, d)`, and minorants with that slope."""
        batch = self._recession._solve(direction, deviations, None, with_duals=True)
        costs = np.isfinite(batch.values)[:, None] * self._lp.cost
        reduced = costs - np.hstack([batch.duals @ self.form.recourse.matrix, batch.duals])
        bounds = np.where(reduced > 0, self._lp.lower, self._lp.upper)
        bounds[np.isinf(bounds) | (np.abs(reduced) < 1e-3 * DUAL_TOLERANCE)] = 0.0
        return batch.values, self._minorants(batch.duals, (reduced * bounds).sum(axis=1))

    def cuts(self, minorants: Minorants, deviations: Floats) -> Floats:
        """Each minorant at its own outcome, as an affine function of the point."""
        return minorants.affine + (minorants.response * deviations) @ self._entry_to_column

    def mean_cut(self, minorants: Minorants, deviations: Floats, weights: Floats) -> Floats:
        by_entry = weights @ (minorants.response * deviations)
        width = minorants.affine.shape[1]
        return weights @ minorants.affine + np.bincount(self.form.entry_column, by_entry, width)

    def _minorants(self, duals: Floats, constants: Floats) -> Minorants:
        affine = np.ascontiguousarray(duals @ self._linking)
        affine[:, 0] += constants
        return Minorants(affine, duals.take(self.form.entry_row, axis=1))

    def _solve(
        self, point: Floats, deviations: Floats, bases: Ints | None, with_duals: bool
    ) -> Batch:
        self._run.budget.check()
        count = len(deviations)
        kept = count if with_duals else 0
        batch = Batch(
            base=self._linking @ point,
            rows=self.form.entry_row,
            multipliers=point[self.form.entry_column],
            deviations=deviations,
            values=np.full(count, np.nan),
            duals=np.empty((kept, self._rows)),
            constants=np.empty(kept),
            bases=self._no_bases if bases is None else bases,
        )
        if self._workspaces:
            if count >= _WORTH_ANCHORING and (bases is None or not bases[:, 0].all()):
                self.anchor_at(point)
            self._run_kernel(batch)
        for outcome in np.flatnonzero(np.isnan(batch.values)):
            self._solve_with_highs(batch, outcome)
        self.solves += count
        return batch

    def anchor_at(self, point: Floats) -> None:
        """Start outcomes from the basis of the mean outcome at this point."""
        if not self._workspaces or np.array_equal(point, self._anchored_at):  # type: ignore[arg-type]
            return
        self._anchored_at = point.copy()
        bases = self.new_bases(1)
        self.values(point, np.zeros((1, len(self.form.entry_row))), bases)
        if bases[0, 0] and not np.array_equal(bases[0], self._anchor.status):
            self._anchor.status[:] = bases[0]
            weigh_anchor(self._lp, self._workspaces[0], self._anchor)

    def _run_kernel(self, batch: Batch) -> None:
        count = len(batch.values)
        threads = max(min(len(self._workspaces), count * self.size // _WORK_PER_THREAD), 1)

        def solve_share(thread: int) -> int:
            share = slice(count * thread // threads, count * (thread + 1) // threads)
            own = batch if threads == 1 else Batch(*batch[:3], *(a[share] for a in batch[3:]))
            return solve_batch(self._lp, self._workspaces[thread], self._anchor, own)

        self.pivots += self._run.in_parallel(solve_share, threads)

    def _solve_with_highs(self, batch: Batch, outcome: int) -> None:
        self._run.budget.check()
        shifts = batch.deviations[outcome] * batch.multipliers
        answer = self._highs.solve(batch.base + np.bincount(batch.rows, shifts, self._rows))
        batch.values[outcome] = answer.value
        if len(batch.duals):
            batch.duals[outcome], batch.constants[outcome] = answer.duals, answer.constant
        if len(batch.bases):
            batch.bases[outcome] = 0
        self.fallbacks += 1

    @cached_property
    def _recession(self) -> "Oracle":
        """Its duals are feasible here too, since only bounds differ."""
        return Oracle(replace(self.form, recourse=self.form.recourse.recession_cone()), self._run)

    @cached_property
    def _entry_to_column(self) -> sparse.csr_array:
        columns = self.form.entry_column
        shape = (len(columns), self.form.linking.shape[1])
        return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape)
