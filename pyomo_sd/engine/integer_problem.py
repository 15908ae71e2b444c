"""One fixed sample with an integer first stage, solved to a proven gap.

The relaxation is solved first, since its cuts are cheap. Then an integer master proposes
decisions. For each one the continuous variables are optimised, which yields many cuts at once.
"""

import contextlib
import math

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.highs_recourse import Infeasible
from pyomo_sd.engine.pool import DualPool
from pyomo_sd.engine.sample_problem import FINEST_GAP, AllowedGap, SampleProblem
from pyomo_sd.program.arrays import Floats

# The integer master's own tolerances allow no finer gap.
_FINEST_GAP = 100 * FINEST_GAP
_STALLS = 3


class IntegerProblem:
    """As `SampleProblem`, with a `point` that is always a decision."""

    def __init__(self, context: Context, relaxed: SampleProblem) -> None:
        self.lower, self.value, self.spread = -math.inf, math.inf, 0.0
        self.point: Floats | None = None
        self.planes = relaxed.planes
        self._context = context
        self._relaxed = relaxed

    def __len__(self) -> int:
        return len(self._relaxed)

    def evaluate(self, point: Floats) -> float:
        self._relaxed.restart()
        value = self._relaxed.evaluate(point)
        self._keep_if_best()
        return value

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        self._relaxed.solve(start, allowed_gap)
        self.lower = self._relaxed.lower
        self._keep_if_best()
        self.planes.forgets = False
        gap, visits = allowed_gap(self._relaxed), dict[bytes, int]()
        proposals = self._context.region.lattice.proposals
        for earlier in proposals if self.value - self.lower > gap else ():
            if not self._relaxed.is_cut_off(earlier, self.value - gap / 2):
                self._try(self._context.region.nearest_decision(earlier), gap)
        while self.value - self.lower > gap:
            bound, decision = self.planes.integer_minimum(gap / 4)
            self.lower = min(max(self.lower, bound), self.value)
            visits[decision.tobytes()] = visits.get(decision.tobytes(), 0) + 1
            if visits[decision.tobytes()] > _STALLS:
                return False
            if self.value - self.lower > gap:
                proposals.append(decision)
                self._try(decision, gap)
            if self.point is not None:
                gap = max(allowed_gap(self), _FINEST_GAP * max(abs(self.value), 1.0))
        return True

    def polish(self) -> None:
        """A decision's continuous part is polished as it is found."""

    def _try(self, decision: Floats, gap: float) -> None:
        relaxed, region = self._relaxed, self._context.region
        if self.point is not None and relaxed.is_cut_off(decision, self.value - gap / 2):
            return
        if math.isinf(self.evaluate(decision)) or region.lattice.integer.all():
            return

        def enough(solving: object) -> float:
            return math.inf if relaxed.lower > self.value else gap / 4

        try:
            with region.fixing_integers(decision), contextlib.suppress(Infeasible):
                relaxed.solve(decision, enough)
                if relaxed.value <= self.value:
                    relaxed.polish()
        finally:
            self._keep_if_best()

    def _keep_if_best(self) -> None:
        relaxed, lattice = self._relaxed, self._context.region.lattice
        if (
            relaxed.point is not None
            and relaxed.value < self.value
            and lattice.holds(relaxed.point)
        ):
            self.point = lattice.rounded(relaxed.point)
            self.value, self.spread = relaxed.value, relaxed.spread


AnyProblem = SampleProblem | IntegerProblem


def problem_on(
    context: Context, deviations: Floats, weights: Floats, pool: DualPool | None = None
) -> AnyProblem:
    relaxed = SampleProblem(context, deviations, weights, pool)
    return IntegerProblem(context, relaxed) if context.region.lattice.integer.any() else relaxed
