"""SD's sample where every dual serves every outcome, and the argmax over the pool for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints, Singles
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.kernel.argmax import raise_to_best
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.methods.sd.sample import TABLE_ENTRIES, GrowingSample
from pyomo_sd.uncertainty.sampling import Stream

_SCORES_AT_ONCE = 2**20


class DualSample(GrowingSample):
    pool: DualPool

    def __init__(self, context: Context, stream: Stream) -> None:
        super().__init__(context, stream, DualPool(context.form))
        # Each dual's response to each outcome. With a fixed technology it never changes.
        self._table: Singles | None = None
        if not context.form.has_random_technology:
            self._table = np.empty((0, 0), np.float32)
        self._tabled = (0, 0)

    def state(self) -> dict[str, Any]:
        table = None if self._table is None else self._table.shape
        return super().state() | {"table": table}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._table = state["table"] and np.empty(state["table"], np.float32)

    def observe(self, point: Floats, count: int) -> bool:
        return self._solve(point, self.deviations[-count:], None) is not None

    def _solve(self, point: Floats, outcomes: Floats, bases: Ints | None) -> Ints | None:
        context, ids = self._context, np.empty(len(outcomes), np.uint32)
        for part in context.oracle.parts(len(outcomes)):
            own = None if bases is None else bases[part]
            costs, minorants = context.oracle.solve(point, outcomes[part], own)
            if context.rule_out(point, costs, minorants, outcomes[part]):
                return None
            ids[part] = self.pool.add(minorants)
        return ids

    def argmax(self, point: Floats, earlier: int) -> tuple[Ints, float]:
        offsets = self.pool.affine @ point
        offsets = (offsets - offsets.max()).astype(np.float32)
        choice, best = np.zeros(self.size, np.uint32), np.full(self.size, -np.inf, np.float32)
        gain = 0.0
        for part, scores in self._responses(point):
            raise_to_best(scores, offsets, 0, earlier, best[part], choice[part])
            before = best[part].copy()
            raise_to_best(scores, offsets, earlier, len(offsets), best[part], choice[part])
            gain += float((best[part] - before).sum())
        return choice, gain / self.size

    def argmax_of_newest(self, points: Floats, count: int) -> Ints:
        pool = self.pool
        offsets = points @ pool.affine.T
        newest = self.deviations[-count:]
        if self._form.has_random_technology:
            responses = (points[:, None, pool.entry_column] * newest) @ pool.response.T
        else:
            responses = newest @ pool.response.T
        return (offsets[:, None, :] + responses).argmax(axis=2).astype(np.uint32)

    def _responses(self, point: Floats) -> Iterator[tuple[slice, Singles]]:
        """Blocks of the matrix with a row for each dual and a column for each outcome."""
        self._extend_table()
        if self._table is not None:
            yield slice(0, self.size), self._table
            return
        response = (self.pool.response * point[self.pool.entry_column]).astype(np.float32)
        length = max(_SCORES_AT_ONCE // len(response), 16)
        for start in range(0, self.size, length):
            part = slice(start, start + length)
            yield part, response @ self.deviations[part].astype(np.float32).T

    def _extend_table(self) -> None:
        table, (duals, outcomes) = self._table, self._tabled
        wanted = (len(self.pool), self.size)
        if table is None or wanted == self._tabled:
            return
        if wanted[0] > table.shape[0] or wanted[1] > table.shape[1]:
            rows, columns = (
                max(have, need * 5 // 4 + 64)
                for have, need in zip(table.shape, wanted, strict=True)
            )
            if rows * columns > TABLE_ENTRIES:
                self._table = None
                return
            self._table = np.empty((rows, columns), np.float32)
            self._table[:duals, :outcomes] = table[:duals, :outcomes]
            table = self._table
        response, deviations = self.pool.response, self.deviations
        table[:duals, outcomes : self.size] = response[:duals] @ deviations[outcomes:].T
        table[duals : len(response), : self.size] = response[duals:] @ deviations.T
        self._tabled = wanted
