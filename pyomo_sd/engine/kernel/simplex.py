"""One outcome, from any basis to a verdict that has been checked on the original data."""

from pyomo_sd.engine.kernel.basis import compute_primal, is_feasible, load, perturb, price
from pyomo_sd.engine.kernel.dual_simplex import iterate_dual, leaving_row
from pyomo_sd.engine.kernel.jit import spliced
from pyomo_sd.engine.kernel.primal_simplex import iterate_primal
from pyomo_sd.engine.kernel.state import (
    DRIFTED,
    FAILED,
    FINEST_TOLERANCE,
    IS_TABULATED,
    MAX_UPDATES,
    OPTIMAL,
    UPDATES,
    Lp,
    Workspace,
)

_MAX_RESTARTS = 3


@spliced
def reoptimize(lp: Lp, work: Workspace) -> tuple[int, int, bool]:
    """Dual pivots under shifted costs reach feasibility; primal ones then undo the shift.

    Returns the verdict, the number of pivots, and whether the first factorisation was kept.
    """
    inverse, basis, vectors = work.inverse, work.basis, work.vectors
    pivots = restarts = 0
    kept, tolerance = True, lp.primal_tolerance
    while restarts <= _MAX_RESTARTS and pivots <= 1000 + 20 * len(basis.head):
        perturb(basis, work.shifts if inverse.counts[IS_TABULATED] else lp.perturbation)
        verdict = iterate_dual(lp, inverse, basis, vectors, tolerance)
        if verdict == OPTIMAL and not price(lp, inverse, basis):
            verdict = iterate_primal(lp, inverse, basis, vectors)
            if verdict == OPTIMAL and not (
                price(lp, inverse, basis) and leaving_row(basis, vectors, tolerance) < 0
            ):
                verdict = DRIFTED
        pivots += inverse.counts[UPDATES]
        if verdict != DRIFTED and (verdict != OPTIMAL or is_feasible(lp, basis, vectors)):
            return verdict, pivots, kept
        restarts += inverse.counts[UPDATES] < MAX_UPDATES
        kept = False
        if verdict == OPTIMAL:  # the check saw a violation that the pivoting let pass
            tolerance = FINEST_TOLERANCE
        for i in range(len(basis.head)):
            vectors.spare[basis.head[i]] = basis.weights[i]
        if not load(lp, inverse, work.elimination, basis, vectors.spare):
            break
        compute_primal(inverse, basis, vectors)
    return FAILED, pivots, False
