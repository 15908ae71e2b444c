"""The kernel's main entry point: solve a batch of outcomes."""

import math

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.basis import compute_primal, copy_basis, is_feasible, load, price
from pyomo_sd.engine.kernel.bunching import CREDIT, record, settle_bunch
from pyomo_sd.engine.kernel.dual_simplex import leaving_row
from pyomo_sd.engine.kernel.inverse import copy
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.simplex import reoptimize
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    FAILED,
    FREE,
    INFEASIBLE,
    IS_TABULATED,
    OPTIMAL,
    UPDATES,
    Anchor,
    Basis,
    Batch,
    Changes,
    Lp,
    Vectors,
    Workspace,
)
from pyomo_sd.engine.kernel.ties import shift_by_harm


@inlined
def load_rhs(batch: Batch, outcome: int, rhs: Floats) -> None:
    copy(batch.base, rhs)
    for entry in range(len(batch.rows)):
        rhs[batch.rows[entry]] += batch.deviations[outcome, entry] * batch.multipliers[entry]


@inlined
def _record(batch: Batch, outcome: int, verdict: int, basis: Basis, rhs: Floats) -> None:
    if verdict == FAILED:
        batch.values[outcome] = math.nan
        return
    value = basis.dual_constant[0]
    for i in range(len(rhs)):
        value += basis.duals[i] * rhs[i]
    record(batch, outcome, math.inf if verdict == INFEASIBLE else value, basis)


@inlined
def _record_levels(batch: Batch, outcome: int, basis: Basis, vectors: Vectors) -> None:
    copy(basis.resting, vectors.spare)
    for i in range(len(basis.head)):
        vectors.spare[basis.head[i]] = vectors.primal[i]
    for k in range(len(batch.watched)):
        batch.levels[outcome, k] = vectors.spare[batch.watched[k]]


@inlined
def apply_changes(lp: Lp, changes: Changes, batch: Batch, outcome: int) -> None:
    for k in range(len(changes.cost_entry)):
        deviation = batch.deviations[outcome, changes.cost_entry[k]]
        lp.cost[changes.cost_column[k]] = changes.cost_mean[k] + deviation
    for k in range(len(changes.matrix_entry)):
        value = changes.matrix_mean[k] + batch.deviations[outcome, changes.matrix_entry[k]]
        lp.column_value[changes.in_columns[k]] = lp.row_value[changes.in_rows[k]] = value


@inlined
def _choose_slacks(lp: Lp, basis: Basis) -> None:
    """The one basis that no random coefficient can make singular."""
    for j in range(len(lp.cost)):
        side = AT_LOWER if lp.lower[j] > -math.inf else AT_UPPER if lp.upper[j] < math.inf else FREE
        basis.status[j] = BASIC if j >= len(lp.cost) - len(basis.head) else side


@compiled
def solve_batch(lp: Lp, changes: Changes, work: Workspace, anchor: Anchor, batch: Batch) -> int:
    """Solve every outcome, and return the number of pivots. `lp` is written to if it has changes.

    No answer depends on an outcome of another block, so a batch can be split between blocks.
    """
    inverse, basis, vectors = work.inverse, work.basis, work.vectors
    total_pivots = 0
    copy(batch.base_sizes, vectors.sums.rhs_size)
    is_matrix_fixed, are_costs_fixed = not len(changes.matrix_entry), not len(changes.cost_entry)
    anchor_factorized = anchor_loaded = is_anchor_priced = has_shifts = False
    pending, reached, left, credit = work.bunch.pending, 0, 0, 0.0
    while left > 0 or reached < len(batch.values):
        if left == 0:
            left, credit = min(len(pending), len(batch.values) - reached), CREDIT
            reached += left
            for k in range(left):
                pending[k] = reached - 1 - k
        left -= 1
        outcome, pivots = pending[left], 0
        apply_changes(lp, changes, batch, outcome)
        has_own = len(batch.bases) > 0 and batch.bases[outcome, 0] != 0
        usable = True
        if has_own or not anchor_factorized:
            for j in range(len(basis.status)):
                basis.status[j] = batch.bases[outcome, j] if has_own else anchor.status[j]
            usable = load(lp, inverse, work.elimination, basis, anchor.weights)
            anchor_factorized = anchor_loaded = usable and is_matrix_fixed and not has_own
            if not usable:
                _choose_slacks(lp, basis)
                usable = load(lp, inverse, work.elimination, basis, anchor.weights)
            is_priced = is_anchor_priced = usable and price(lp, inverse, basis)
            if anchor_factorized:
                copy_basis(basis, work.saved)
            if anchor_factorized and not has_shifts and inverse.table.start[-1] > 0:
                copy(batch.base, vectors.rhs)
                compute_primal(inverse, basis, vectors)
                shift_by_harm(lp, inverse.table, basis, vectors, work.shifts)
                has_shifts = True
        else:
            if not anchor_loaded:
                copy_basis(work.saved, basis)
                inverse.counts[UPDATES] = 0
                anchor_loaded = True
            is_priced = is_anchor_priced if are_costs_fixed else price(lp, inverse, basis)
        inverse.counts[IS_TABULATED] = anchor_factorized and inverse.table.start[-1] > 0
        verdict = FAILED
        if usable:
            load_rhs(batch, outcome, vectors.rhs)
            compute_primal(inverse, basis, vectors)
            if (
                is_priced
                and leaving_row(basis, vectors, lp.primal_tolerance) < 0
                and is_feasible(lp, basis, vectors)
            ):
                verdict = OPTIMAL
            else:
                verdict, pivots, kept = reoptimize(lp, work)
                total_pivots += pivots
                anchor_factorized, anchor_loaded = anchor_factorized and kept, False
        _record(batch, outcome, verdict, basis, vectors.rhs)
        if len(batch.levels) and verdict == OPTIMAL:
            _record_levels(batch, outcome, basis, vectors)
        elif verdict == OPTIMAL and credit > 0.0 and len(work.bunch.prices) > 0 and left > 0:
            left, gain = settle_bunch(lp, work, batch, left, pivots)
            credit += gain
    return total_pivots
