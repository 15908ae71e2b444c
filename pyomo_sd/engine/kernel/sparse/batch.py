"""The sparse kernel's entry point: solve the outcomes of a batch, each from a basis of its own."""

import math

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.kernel.batch import apply_changes, load_rhs
from pyomo_sd.engine.kernel.check import rows_hold
from pyomo_sd.engine.kernel.inverse import fill
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.sparse.simplex import begin, optimize
from pyomo_sd.engine.kernel.sparse.singletons import (
    Singletons,
    load_statuses,
    rest_on_bound,
    restore,
    tighten,
)
from pyomo_sd.engine.kernel.sparse.state import (
    CLOCK,
    HAS_GIVEN_WAY,
    IS_UNDER_WAY,
    NO_ROOM,
    PAUSED,
    Workspace,
)
from pyomo_sd.engine.kernel.state import (
    FAILED,
    FEASIBILITY,
    INFEASIBLE,
    OPTIMAL,
    Batch,
    Changes,
    Lp,
)


@inlined
def _record(batch: Batch, outcome: int, full: Singletons, constant: float, verdict: int) -> None:
    value = constant
    for i in range(len(full.rhs)):
        value += full.duals[i] * full.rhs[i]
    batch.values[outcome] = value if verdict == OPTIMAL else math.inf
    if len(batch.duals):
        batch.constants[outcome] = constant
        for i in range(len(full.rhs)):
            batch.duals[outcome, i] = full.duals[i]


@inlined
def _load(
    lp: Lp, full: Singletons, work: Workspace, anchor: Ints, batch: Batch, outcome: int
) -> int:
    """Returns a variable whose bounds cross, or -1."""
    has_own = len(batch.bases) > 0 and batch.bases[outcome, 0] != 0
    for j in range(len(full.status)):
        full.status[j] = batch.bases[outcome, j] if has_own else anchor[j]
    load_statuses(full, work.basis)
    load_rhs(batch, outcome, full.rhs)
    return tighten(full, lp, work.rhs, batch.base_sizes)


@inlined
def _is_near_enough(lp: Lp, full: Singletons, work: Workspace, batch: Batch) -> bool:
    """Whether a solution for which some bounds gave way passes the check under the true ones."""
    tighten(full, lp, work.rhs, batch.base_sizes)
    return rows_hold(lp, work.spare, full.kept[:0], work.spare, work.rhs, work.sums, FEASIBILITY)


@compiled
def solve_outcomes(
    lp: Lp,
    changes: Changes,
    full: Singletons,
    work: Workspace,
    anchor: Ints,
    batch: Batch,
    first: int,
    ticks: int,
) -> tuple[int, bool]:
    """From `first`, for so many ticks. Returns the outcome to go on with, and if room ran out."""
    pause_at = work.counts[CLOCK] + ticks
    for i in range(len(full.kept)):
        work.sums.rhs_size[i] = batch.base_sizes[full.kept[i]]
    for outcome in range(first, len(batch.values)):
        if not work.counts[IS_UNDER_WAY]:
            apply_changes(lp, changes, batch, outcome)
            crossed = _load(lp, full, work, anchor, batch, outcome)
            if crossed >= 0:
                fill(full.duals, 0.0)
                constant = rest_on_bound(full, crossed, False, 1.0)
                constant += rest_on_bound(full, crossed, True, -1.0)
                _record(batch, outcome, full, constant, INFEASIBLE)
                continue
            begin(lp, work)
        verdict = optimize(lp, work, pause_at)
        if verdict in (PAUSED, NO_ROOM):
            return outcome, verdict == NO_ROOM
        work.counts[IS_UNDER_WAY] = False
        if verdict == OPTIMAL and work.counts[HAS_GIVEN_WAY]:
            verdict = OPTIMAL if _is_near_enough(lp, full, work, batch) else FAILED
        if verdict != FAILED:
            constant = restore(full, work.basis, False)
            for j in range(len(full.status) if len(batch.bases) else 0):
                batch.bases[outcome, j] = full.status[j]
            if verdict == INFEASIBLE:
                constant = restore(full, work.basis, True)
            _record(batch, outcome, full, constant, verdict)
        for k in range(len(batch.watched) if verdict == OPTIMAL and len(batch.levels) else 0):
            batch.levels[outcome, k] = work.spare[batch.watched[k]]
    return len(batch.values), False
