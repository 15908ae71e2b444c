"""The driver of the sparse kernel: its arrays, and a batch's division among threads."""

import itertools

import numpy as np

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.forms.precision import primal_tolerance
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.sparse.batch import solve_outcomes
from pyomo_sd.engine.kernel.sparse.singletons import Singletons
from pyomo_sd.engine.kernel.sparse.state import IS_UNDER_WAY, PIVOTS, make_workspace
from pyomo_sd.engine.kernel.state import Batch, changeable_copy, make_changes, make_lp
from pyomo_sd.runtime.run import Run

_TICKS_BETWEEN_CHECKS = 20_000_000  # of the kernel's clock, at about a nanosecond each
# In outcomes times nonzeros.
_WORK_PER_THREAD, _WORK_PER_SHARE = 30_000, 15_000
_FIRST_FILL, _MOST_FILL = 2, 200
_SMALLEST_SINGLETON = 1e-6


class SparseSimplex:
    """Solves outcomes from their own bases, or from the anchor. What it fails on is left as NaN."""

    def __init__(self, form: RecourseForm, run: Run, anchor: Ints) -> None:
        self._run, self._anchor, self._size = run, anchor, form.size
        full, varying = _singletons(form), form.varying
        columns = len(form.recourse_cost)
        places = np.append(np.arange(columns), columns + full.kept)
        cost = np.append(form.recourse_cost, np.zeros(len(full.kept)))
        bounds = full.lower[places], full.upper[places]
        lp = make_lp(form.recourse.matrix[full.kept], cost, *bounds, primal_tolerance(form))
        rows = np.searchsorted(full.kept, varying.matrix_row).astype(np.uint32)
        self._changes = make_changes(lp, *varying._replace(matrix_row=rows))
        self._lps = [changeable_copy(lp) for _ in range(run.workers)]
        self._fulls = [Singletons._make(map(np.copy, full)) for _ in self._lps]
        self._workspaces = [make_workspace(lp, _FIRST_FILL) for _ in self._lps]

    def move_anchor(self, status: Ints) -> None:
        self._anchor = status

    def solve(self, batch: Batch, most_nodes: int = 0) -> int:
        """Returns the pivots. It does not branch, so with `most_nodes` it leaves all to HiGHS."""
        count = 0 if most_nodes else len(batch.values)
        threads = max(min(self._run.workers, count * self._size // _WORK_PER_THREAD, count), 1)
        length = max(count, 1) if threads == 1 else -(-_WORK_PER_SHARE // self._size)
        starts = itertools.count(0, length)

        def solve_shares(thread: int) -> int:
            pivots = 0
            while (start := next(starts)) < count and not self._run.budget.is_spent:
                pivots += self._solve_share(thread, batch.part(slice(start, start + length)))
            return pivots

        pivots = self._run.in_parallel(solve_shares, threads)
        if np.isnan(batch.values).any():
            self._run.budget.check()
        return pivots

    def _solve_share(self, thread: int, batch: Batch) -> int:
        """Returns the pivots."""
        lp, work, outcome = self._lps[thread], self._workspaces[thread], 0
        work.counts[:] = 0
        while outcome < len(batch.values) and not self._run.budget.is_spent:
            state = lp, self._changes, self._fulls[thread], work, self._anchor
            outcome, is_full = solve_outcomes(*state, batch, outcome, _TICKS_BETWEEN_CHECKS)
            fill = len(work.factors.lower_rows.indices) // (len(lp.row_value) + 1000)
            if is_full and fill < _MOST_FILL:
                larger = make_workspace(lp, 4 * fill)
                work = work._replace(factors=larger.factors, nucleus=larger.nucleus)
                self._workspaces[thread] = work
            elif is_full:
                outcome, work.counts[IS_UNDER_WAY] = outcome + 1, False
        return int(work.counts[PIVOTS])


def _singletons(form: RecourseForm) -> Singletons:
    matrix = form.recourse.matrix
    is_single = np.diff(matrix.indptr) == 1
    is_single[form.varying.matrix_row] = False
    is_single[is_single] = np.abs(matrix.data[matrix.indptr[:-1][is_single]]) > _SMALLEST_SINGLETON
    entries, (rows, columns) = matrix.indptr[:-1][is_single], matrix.shape
    return Singletons(
        np.flatnonzero(~is_single).astype(np.uint32),
        np.flatnonzero(is_single).astype(np.uint32),
        matrix.indices[entries].astype(np.uint32),
        matrix.data[entries],
        *form.recourse.bounds_with_slacks(),
        rhs=np.zeros(rows),
        source=np.zeros((columns, 2), np.uint32),
        duals=np.zeros(rows),
        status=np.zeros(columns + rows, np.int8),
    )
