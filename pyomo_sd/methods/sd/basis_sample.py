"""SD's sample under a few random costs, as in Liu, 2016, chapter 4.

Only the newest outcomes are solved. The others take the best stored basis that is dual feasible
under their own costs (4.22).
"""

from collections.abc import Iterator

import numpy as np

from pyomo_sd.arrays import Floats, Ints, Singles
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.recourse.basis_pool import BasisPool
from pyomo_sd.methods.sd.sample import TABLE_ENTRIES, GrowingSample
from pyomo_sd.uncertainty.sampling import Stream

_SCORES_AT_ONCE = 2**16


class BasisSample(GrowingSample):
    pool: BasisPool

    def __init__(self, context: Context, stream: Stream) -> None:
        super().__init__(context, stream, BasisPool(context.form))
        # The pool's `fixed_scores`, with a row for each outcome. None once they are too many.
        self._table: Singles | None = np.empty((0, 0), np.float32)
        self._tabled = (0, 0)

    def observe(self, point: Floats, count: int) -> bool:
        context, oracle, newest = self._context, self._context.oracle, self.deviations[-count:]
        for part in oracle.parts(count):
            outcomes = newest[part]
            found = oracle.answers(point, outcomes, bases=oracle.new_bases(len(outcomes)))
            if np.isinf(found.values).any():
                rays = oracle.duality.minorants(found.duals, found.constants, outcomes)
                context.rule_out(point, found.values, rays, outcomes)
                return False
            self.pool.add(found)
        return True

    def argmax(self, point: Floats, earlier: int) -> tuple[Ints, float]:
        """An outcome that none of the earlier bases serves gains its whole value."""
        choice, gains = np.empty(self.size, np.uint32), np.empty(self.size)
        for part, (scores,) in self._scores(point[None], 0):
            choice[part] = best = scores.argmax(axis=1)
            before = scores[:, :earlier].max(axis=1, initial=-np.inf)
            gains[part] = scores[np.arange(len(best)), best] - before
        if (unserved := np.isinf(gains)).any():
            own = self.pool.values(point, choice[unserved], self.deviations[unserved])
            gains[unserved] = np.abs(own)
        return choice, float(gains.mean())

    def argmax_of_newest(self, points: Floats, count: int) -> Ints:
        choices = np.empty((len(points), count), np.uint32)
        for part, scores in self._scores(points, self.size - count):
            choices[:, part] = scores.argmax(axis=2)
        return choices

    def _scores(self, points: Floats, first: int) -> Iterator[tuple[slice, Singles]]:
        """Roughly, the values by point, outcome and basis, in blocks from the `first` outcome."""
        self._extend_table()
        deviations, count = self.deviations[first:], len(self.pool)
        left, right = self.pool.moving_scores(points, deviations)
        for part in _blocks(0, len(deviations), count * len(points)):
            scores = left[part] @ right
            if self._table is None:
                scores += self.pool.fixed_scores(deviations[part]).astype(np.float32)
            else:
                scores += self._table[first:][part, :count]
            yield part, scores

    def _extend_table(self) -> None:
        """Test the new bases on the old outcomes, and all bases on the new ones (algorithm 2)."""
        table, (outcomes, bases) = self._table, self._tabled
        size, count = wanted = self.size, len(self.pool)
        if table is None or wanted == self._tabled:
            return
        if size > table.shape[0] or count > table.shape[1]:
            rows, columns = (need * 5 // 4 + 64 for need in wanted)
            if rows * columns > TABLE_ENTRIES:
                self._table = None
                return
            self._table = np.empty((rows, columns), np.float32)
            self._table[:outcomes, :bases] = table[:outcomes, :bases]
            table = self._table
        for part in _blocks(0, outcomes if count > bases else 0, count - bases):
            table[part, bases:count] = self.pool.fixed_scores(self.deviations[part], bases)
        for part in _blocks(outcomes, size, count):
            table[part, :count] = self.pool.fixed_scores(self.deviations[part])
        self._tabled = wanted


def _blocks(start: int, stop: int, width: int) -> Iterator[slice]:
    """Of rows, few enough for the processor's cache."""
    length = max(_SCORES_AT_ONCE // max(width, 1), 8)
    return (slice(k, min(k + length, stop)) for k in range(start, stop, length))
