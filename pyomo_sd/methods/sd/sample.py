"""SD's growing sample, and the interface of the argmax over what its solves have found."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.recourse.basis_pool import BasisPool
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.uncertainty.sampling import Stream

_FIRST_DRAW = 64
# The most scores, of a dual for an outcome, that are kept from one argmax to the next.
TABLE_ENTRIES = 2**26


class GrowingSample(ABC):
    def __init__(self, context: Context, stream: Stream, pool: DualPool | BasisPool) -> None:
        self.pool = pool
        self.size = 0
        self._context = context
        self._form = context.form
        self._stream = stream
        self._drawn = np.empty((0, len(context.form.entry_row)))

    @property
    def duals(self) -> DualPool | None:
        """The pool, if it is of the kind that an exact solver can start from."""
        return self.pool if isinstance(self.pool, DualPool) else None

    @property
    def deviations(self) -> Floats:
        return self._drawn[: self.size]

    def first(self, count: int) -> Floats:
        """The first outcomes of the stream, whether or not SD has come to them."""
        parts, most = [self._drawn], self._context.largest_draw
        try:
            while (drawn := sum(map(len, parts))) < count:
                if drawn > most:
                    self._context.run.budget.check()
                more = self._stream.draw(min(max(drawn, _FIRST_DRAW), most))
                parts.append(self._form.deviations(more))
        finally:
            self._drawn = np.vstack(parts) if len(parts) > 1 else self._drawn
        return self._drawn[:count]

    def state(self) -> dict[str, Any]:
        """The sample's size and its pool. The outcomes and any scores are made again from those."""
        return {"size": self.size, "pool": self.pool.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.grow(state["size"])
        self.pool.restore(state["pool"])

    def grow(self, count: int) -> None:
        self.first(self.size + count)
        self.size += count

    def tidy(self, choices: Ints) -> Ints:
        """Let the pool drop duals other than these. Returns their ids, which may change."""
        return choices

    @abstractmethod
    def observe(self, point: Floats, count: int) -> bool:
        """Solve the newest outcomes and pool their duals. False if one has no recourse there."""

    @abstractmethod
    def argmax(self, point: Floats, earlier: int) -> tuple[Ints, float]:
        """Each outcome's best dual, and the mean gain over using only the first `earlier` duals."""

    @abstractmethod
    def argmax_of_newest(self, points: Floats, count: int) -> Ints:
        """For each point (row), the best dual of each of the newest outcomes (column)."""
