"""SD's sample under random recourse coefficients, or random costs whose bases seldom recur.

A pooled dual is then feasible for only some outcomes, and seldom tight for those. So each outcome
keeps its basis and is solved again from it at each candidate, which takes few pivots or none.
The pool, tested for feasibility, serves to extend old cuts to new outcomes.
"""

from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.context import Context
from pyomo_sd.methods.sd.dual_sample import DualSample
from pyomo_sd.uncertainty.sampling import Stream

_LENDERS = 256


class ResolvingSample(DualSample):
    def __init__(self, context: Context, stream: Stream) -> None:
        super().__init__(context, stream)
        self._bases = context.oracle.new_bases(0)
        self._exact: dict[bytes, Ints] = {}  # each outcome's optimal dual, at the latest points
        self._tidied = 0

    def state(self) -> dict[str, Any]:
        exact = [(np.frombuffer(point), ids) for point, ids in self._exact.items()]
        own = {"bases": self._bases.copy(), "exact": exact, "tidied": self._tidied}
        return super().state() | own

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._bases, self._tidied = state["bases"].copy(), state["tidied"]
        self._exact = {point.tobytes(): ids for point, ids in state["exact"]}

    def observe(self, point: Floats, count: int) -> bool:
        added = self._context.oracle.new_bases(self.size - len(self._bases))
        self._bases = np.vstack([self._bases, added])
        known = self._exact.pop(point.tobytes(), np.empty(0, np.uint32))
        ids = self._solve(point, self.deviations[len(known) :], self._bases[len(known) :])
        if ids is not None:
            self._exact[point.tobytes()] = np.append(known, ids)
        return ids is not None

    def argmax(self, point: Floats, earlier: int) -> tuple[Ints, float]:
        return self._exact[point.tobytes()], 0.0

    def argmax_of_newest(self, points: Floats, count: int) -> Ints:
        current = [ids for ids in self._exact.values() if len(ids) == self.size]
        lenders = np.unique(np.concatenate([ids[-count - _LENDERS :] for ids in current]))
        newest = self.deviations[-count:]
        best = [self.pool.scores(point, newest, lenders).argmax(axis=1) for point in points]
        return lenders[np.array(best, int).reshape(len(points), count)]

    def tidy(self, choices: Ints) -> Ints:
        self._exact = {point: ids for point, ids in self._exact.items() if len(ids) == self.size}
        if len(self.pool) < 2 * self._tidied + 1024:
            return choices
        ids = self.pool.keep_only(np.vstack([choices, *self._exact.values()]))
        self._exact = dict(zip(self._exact, ids[len(choices) :], strict=True))
        self._tidied = len(self.pool)
        return ids[: len(choices)]
