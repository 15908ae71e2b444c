"""One linear program, solved and then checked by weak duality against its own numbers."""

from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.stagewise.basis import (
    price,
    residuals,
    settle,
    shift_basics,
    signed,
    start_cold,
)
from pyomo_sd.engine.kernel.stagewise.check import dual_bound, ray_violation, rows_hold
from pyomo_sd.engine.kernel.stagewise.layout import (
    FAILED,
    INFEASIBLE,
    IS_PRICED,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    ROWS,
    CutTables,
    StageProgram,
    Workspace,
)
from pyomo_sd.engine.kernel.stagewise.pivoting import dual_simplex
from pyomo_sd.engine.kernel.state import FINEST_TOLERANCE

# How a solve starts: from the last basis with new sides, from it with fresh prices, or from slacks.
WARM, REPRICED, COLD = range(3)
_GAP = 1e-9


@subroutine
def solve(
    p: StageProgram, w: Workspace, cuts: CutTables, node: int, start: int, slack: float
) -> tuple[int, float]:
    """The status, and a lower bound on the optimum or on the violation, without the link's cost.

    An answer that fails its check is refined, and then sought again from a cold start. With
    `slack` only the bound is wanted, so the solution itself is not checked.
    """
    for attempt in range(5):
        is_far = False
        if start == COLD:
            start_cold(p, w)
            for j in range(len(p.spacing) + w.counts[ROWS]):
                w.x[j] = 0.0
        if start != WARM:
            price(p, w, False)
            is_far = settle(p, w)
            residuals(p, w)
        shift_basics(w)
        tolerance = FINEST_TOLERANCE if attempt in (1, 2) else PRIMAL_TOLERANCE
        status = dual_simplex(p, w, cuts, node, slack, tolerance)
        start = COLD if attempt == 2 or status == FAILED else REPRICED
        if status == INFEASIBLE:
            violation = ray_violation(p, w)
            if violation > 0:
                return INFEASIBLE, violation
        elif status == OPTIMAL and not is_far and (slack > 0 or rows_hold(p, w, signed(0))):
            for refinement in range(2):
                if refinement or not w.counts[IS_PRICED]:
                    price(p, w, refinement > 0)
                bound, value = dual_bound(p, w), objective(p, w)
                if abs(value - bound) <= _GAP * (1 + abs(value)):
                    return OPTIMAL, bound
    return FAILED, 0.0


@inlined
def objective(p: StageProgram, w: Workspace) -> float:
    total, costs = 0.0, w.numbers[len(p.row_column) :]
    for j in range(len(p.spacing)):
        total += costs[j] * w.x[j]
    return total
