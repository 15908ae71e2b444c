"""How long decomposition may work on an integer sample before HiGHS gets its extensive form."""

import math

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branching.search_tree import SearchTree
from pyomo_sd.engine.exact.extensive_form import easy_seconds, nonzeros, own_share_of_time

# So many seconds, and the time of an easy linear extensive form for each outcome up to the most.
_LEAST_SECONDS, _PER_OUTCOME, _MOST_OUTCOMES = 2.0, 2.0, 15
# Seconds: of a PDHG step and each of its nonzeros; of a solve's nonzeros, a pivot, and a master.
_STEP, _NONZERO, _SOLVE, _PIVOT, _MASTER = 1e-4, 6e-10, 2e-8, 4e-6, 1.5e-3
_VECTOR = 8  # PDHG takes as long as if there were so many more outcomes
_DOUBLINGS = 2


class Patience:
    """Its seconds are estimates from counts, so that only a time limit brings in the clock."""

    def __init__(self, context: Context, outcomes: int) -> None:
        self._context, self._outcomes, self._seconds = context, outcomes, 0.0
        multiple = _PER_OUTCOME * min(outcomes, _MOST_OUTCOMES)
        self._most = _LEAST_SECONDS + multiple * easy_seconds(context, outcomes)
        left = context.run.budget.remaining
        share = own_share_of_time(context, outcomes)
        self._kept_for_highs = left - share if math.isfinite(share) else -math.inf
        self._left_at_start = left
        self._tree: SearchTree | None = None
        self._counted = 0, 0
        self._marks: list[tuple[float, float]] = []  # the seconds and the excess gap

    @property
    def seconds(self) -> float:
        oracle = self._context.oracle
        return self._seconds + _SOLVE * oracle.size * oracle.solves + _PIVOT * oracle.pivots

    @property
    def pivots(self) -> int:
        """All the work so far, in the oracle's own measure."""
        return round(self.seconds / _PIVOT)

    def count_steps(self, steps: int) -> None:
        self._seconds += steps * (
            _STEP + _NONZERO * nonzeros(self._context, self._outcomes + _VECTOR)
        )

    def count_tree(self, tree: SearchTree) -> int:
        """Returns the nodes that are new."""
        nodes, solves = self._counted if tree is self._tree else (0, 0)
        self._tree, self._counted = tree, (tree.nodes, tree.master.solves)
        self._seconds += _MASTER * (tree.master.solves - solves)
        return tree.nodes - nodes

    def lasts(self) -> bool:
        return (
            self.seconds <= self._most and self._context.run.budget.remaining > self._kept_for_highs
        )

    def may_close(self, excess: float) -> bool:
        """Whether a gap this far above its target is near its end, if each doubling of the work
        takes as much off it as the last one did, and there is time for that.
        """
        self._marks.append((self.seconds, excess))
        while len(self._marks) > 1 and self._marks[1][0] <= self.seconds / 2:
            del self._marks[0]
        fall, left = self._marks[0][1] - excess, self._context.run.budget.remaining
        if not (0 < fall < math.inf and excess <= _DOUBLINGS * fall):
            return False
        return (
            math.isinf(left)
            or (self._left_at_start - left) * (2 ** (excess / fall) - 1) <= left / 2
        )
