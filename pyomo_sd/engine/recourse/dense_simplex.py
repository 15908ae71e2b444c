"""The driver of the dense kernel: its arrays, its anchor, and a batch's division among threads."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.forms.precision import primal_tolerance
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.anchor import prepare_anchor
from pyomo_sd.engine.kernel.batch import solve_batch
from pyomo_sd.engine.kernel.integer.search import search_batch
from pyomo_sd.engine.kernel.integer.state import Tree, find_blocks, make_tree
from pyomo_sd.engine.kernel.state import (
    Anchor,
    Batch,
    Changes,
    Lp,
    Workspace,
    changeable_copy,
    make_changes,
    make_lp,
    make_table,
    make_workspace,
)
from pyomo_sd.runtime.run import Run

# Work is counted in outcomes times nonzeros.
_WORK_PER_THREAD = 100_000
_OUTCOMES_PER_ENTRY = 64  # in a block that is worth bunching
NODES_PER_SEARCH = 64


def grain_of(form: RecourseForm) -> int:
    """The length of the blocks in which outcomes are bunched. No answer depends on another's."""
    block, entries = 1 << (_WORK_PER_THREAD // form.size).bit_length(), len(form.entry_row)
    return block if form.shares_duals and 0 < _OUTCOMES_PER_ENTRY * entries <= block else 1


class DenseSimplex:
    """Solves outcomes from their own bases, or from the anchor. What it fails on is left as NaN."""

    def __init__(self, form: RecourseForm, run: Run, anchor: Ints) -> None:
        self._form, self._run = form, run
        cost = np.concatenate([form.recourse_cost, np.zeros(len(form.recourse.row_lower))])
        bounds = form.recourse.bounds_with_slacks()
        self._lp = make_lp(form.recourse.matrix, cost, *bounds, primal_tolerance(form))
        self._changes = make_changes(self._lp, *form.varying)
        self._anchor = Anchor(np.full_like(anchor, -1), np.ones(len(cost)))
        self._block = 1 << (_WORK_PER_THREAD // form.size).bit_length()
        entries, table = len(form.entry_row), make_table(self._lp)
        entries *= grain_of(form) > 1
        self._workspaces = [
            make_workspace(self._lp, table, self._block, entries) for _ in range(run.workers)
        ]
        self.move_anchor(anchor)
        self._own_lps = [changeable_copy(self._lp) for _ in self._workspaces]

    def move_anchor(self, status: Ints) -> None:
        self._anchor.status[:] = status
        work, is_matrix_fixed = self._workspaces[0], not len(self._form.varying.matrix_entry)
        own = work.inverse, work.elimination, work.basis.head, work.vectors
        prepare_anchor(self._lp, *own, self._anchor, is_matrix_fixed)

    def solve(self, batch: Batch, most_nodes: int = 0) -> int:
        """Returns the pivots. With `most_nodes`, it branches on the integer variables."""
        if most_nodes:
            return self._search(batch, most_nodes)
        block = self._block if len(self._workspaces[0].bunch.prices) else 1
        return self._shared(batch, 1, block, lambda k, own: solve_batch(*self._state(k), own))

    def _search(self, batch: Batch, most_nodes: int) -> int:
        batch = batch._replace(bases=np.zeros((len(batch.values), len(self._lp.cost)), np.int8))
        pivots, trees = self.solve(batch._replace(levels=batch.levels[:0])), self._trees

        def search(thread: int, own: Batch) -> int:
            return search_batch(*self._state(thread), own, trees[thread], most_nodes)

        return pivots + self._shared(batch, NODES_PER_SEARCH, 1, search)

    def _shared(
        self, batch: Batch, nodes: int, block: int, task: Callable[[int, Batch], int]
    ) -> int:
        """Divide the batch among threads, between blocks of outcomes."""
        count = len(batch.values)
        work, blocks = count * self._form.size * nodes, -(-count // block)
        threads = max(min(self._run.workers, work // _WORK_PER_THREAD, blocks), 1)

        def solve_share(thread: int) -> int:
            share = slice(*(block * (blocks * k // threads) for k in (thread, thread + 1)))
            return task(thread, batch if threads == 1 else batch.part(share))

        return self._run.in_parallel(solve_share, threads)

    def _state(self, thread: int) -> tuple[Lp, Changes, Workspace, Anchor]:
        return self._own_lps[thread], self._changes, self._workspaces[thread], self._anchor

    @cached_property
    def _trees(self) -> list[Tree]:
        blocks = find_blocks(self._lp)
        return [make_tree(self._lp, blocks, self._form.spacing) for _ in self._workspaces]
