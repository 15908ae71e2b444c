"""The kernel's entry points: solve a batch of outcomes, and prepare the basis they start from."""

import math
from typing import NamedTuple

from pyomo_sd.engine.kernel.basis import compute_primal, copy_basis, load, price, rows_hold
from pyomo_sd.engine.kernel.dual_simplex import leaving_row, reoptimize
from pyomo_sd.engine.kernel.factorize import factorize
from pyomo_sd.engine.kernel.inverse import copy, fill, load_inverse_row
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.state import (
    FAILED,
    INFEASIBLE,
    OPTIMAL,
    UPDATES,
    Basis,
    Lp,
    Workspace,
)
from pyomo_sd.program.arrays import Floats, Ints


class Anchor(NamedTuple):
    """The basis that an outcome starts from when it has none of its own."""

    status: Ints
    weights: Floats


class Batch(NamedTuple):
    """Outcome `n` has the right-hand side `base`, plus `deviations[n] * multipliers` in `rows`.

    The other arrays receive the answers; `duals`, `constants` and `bases` may have no rows. A value
    is infinite where the outcome is infeasible (its duals are then a Farkas ray), and NaN where
    the kernel could not vouch for an answer. A row of `bases` is the start, and then the result.
    """

    base: Floats
    rows: Ints
    multipliers: Floats
    deviations: Floats
    values: Floats
    duals: Floats
    constants: Floats
    bases: Ints


@inlined
def _load_rhs(batch: Batch, outcome: int, rhs: Floats) -> None:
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
    batch.values[outcome] = math.inf if verdict == INFEASIBLE else value
    if len(batch.duals):
        batch.constants[outcome] = basis.dual_constant[0]
        for i in range(len(rhs)):
            batch.duals[outcome, i] = basis.duals[i]
    if len(batch.bases):
        for j in range(len(basis.status)):
            batch.bases[outcome, j] = basis.status[j]


@compiled
def solve_batch(lp: Lp, work: Workspace, anchor: Anchor, batch: Batch) -> int:
    """Solve every outcome, and return the number of pivots.

    No answer depends on the outcome before it, so a batch can be split anywhere.
    """
    inverse, basis, vectors = work.inverse, work.basis, work.vectors
    total_pivots = 0
    anchor_factorized = anchor_loaded = False
    for outcome in range(len(batch.values)):
        has_own = len(batch.bases) > 0 and batch.bases[outcome, 0] != 0
        usable = True
        if has_own or not anchor_factorized:
            for j in range(len(basis.status)):
                basis.status[j] = batch.bases[outcome, j] if has_own else anchor.status[j]
            usable = load(lp, inverse, work.elimination, basis, anchor.weights)
            usable = usable and price(lp, inverse, basis)
            anchor_factorized = anchor_loaded = usable and not has_own
            if anchor_factorized:
                copy_basis(basis, work.saved)
        elif not anchor_loaded:
            copy_basis(work.saved, basis)
            inverse.counts[UPDATES] = 0
            anchor_loaded = True
        verdict = FAILED
        if usable:
            _load_rhs(batch, outcome, vectors.rhs)
            compute_primal(inverse, basis, vectors)
            if leaving_row(basis, vectors) < 0 and rows_hold(lp, basis, vectors):
                verdict = OPTIMAL
            else:
                verdict, pivots, kept = reoptimize(lp, work)
                total_pivots += pivots
                anchor_factorized, anchor_loaded = anchor_factorized and kept, False
        _record(batch, outcome, verdict, basis, vectors.rhs)
    return total_pivots


@compiled
def weigh_anchor(lp: Lp, work: Workspace, anchor: Anchor) -> None:
    """Fill in the exact steepest-edge weights of the anchor's basic variables."""
    head, row = work.basis.head, work.vectors.inverse_row
    fill(anchor.weights, 1.0)
    if factorize(lp, work.inverse, work.elimination, anchor.status, head):
        for i in range(len(head)):
            load_inverse_row(work.inverse, i, row, work.vectors.candidates)
            weight = 0.0
            for k in range(len(row)):
                weight += row[k] * row[k]
            anchor.weights[head[i]] = weight
