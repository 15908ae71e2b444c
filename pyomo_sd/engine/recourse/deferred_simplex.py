"""The dense simplex for the time before its kernel is compiled."""

import numpy as np

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.batch import solve_batch
from pyomo_sd.engine.kernel.state import Batch
from pyomo_sd.engine.recourse.dense_simplex import DenseSimplex
from pyomo_sd.engine.recourse.lockstep import Lockstep
from pyomo_sd.runtime.compiling.entry_point import entry_point_of
from pyomo_sd.runtime.run import Run

_KERNEL = entry_point_of(solve_batch)
_MOST_ENTRIES = 50_000  # of the matrix and its slacks, which `Lockstep` keeps dense


def dense_simplex(form: RecourseForm, run: Run, anchor: Ints) -> DenseSimplex:
    rows, columns = form.recourse.matrix.shape
    suits = 0 < rows * (rows + columns) <= _MOST_ENTRIES and not len(form.varying.matrix_entry)
    return (DeferredSimplex if suits and _KERNEL.is_deferred else DenseSimplex)(form, run, anchor)


class DeferredSimplex(DenseSimplex):
    """Solves with `Lockstep` while the kernel is deferred. The kernel gets what that leaves."""

    def __init__(self, form: RecourseForm, run: Run, anchor: Ints) -> None:
        self._lockstep = Lockstep(form)
        super().__init__(form, run, anchor)

    def move_anchor(self, status: Ints) -> None:
        self._start, self._is_prepared = status.copy(), False

    def solve(self, batch: Batch, most_nodes: int = 0) -> int:
        if most_nodes or not _KERNEL.is_deferred:
            return self._by_kernel(batch, most_nodes)
        with _KERNEL.standing_in():
            pivots = self._lockstep.solve(batch, self._start)
        left = np.flatnonzero(np.isnan(batch.values))
        # Even with no outcome, one call shows the kernel the types to be compiled for.
        if len(left) or _KERNEL.request is None:
            rest = batch.part(left)
            pivots += self._by_kernel(rest)
            for whole, part in zip(batch[6:], rest[6:], strict=True):
                whole[left[: len(part)]] = part
        return pivots

    def _by_kernel(self, batch: Batch, most_nodes: int = 0) -> int:
        if not self._is_prepared:
            super().move_anchor(self._start)
            self._is_prepared = True
        return super().solve(batch, most_nodes)
