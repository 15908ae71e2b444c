"""Depth-first branch and bound, for a stage with a few integer variables."""

import numpy as np

from pyomo_sd.engine.kernel.inverse import copy
from pyomo_sd.engine.kernel.jit import inlined, spliced
from pyomo_sd.engine.kernel.stagewise.basis import signed
from pyomo_sd.engine.kernel.stagewise.check import rows_hold
from pyomo_sd.engine.kernel.stagewise.layout import (
    FAILED,
    INFEASIBLE,
    MOST_DEPTH,
    OPTIMAL,
    CutTables,
    StageProgram,
    Workspace,
)
from pyomo_sd.engine.kernel.stagewise.solving import REPRICED, solve

_MOST_NODES = 5000
_WHOLE, _GAP = 1e-9, 1e-9
# A row of `Workspace.branches`. The last is 1 or -1 for the side that is left, and then 0.
_COLUMN, _LOWER, _UPPER, _FLOOR, _OTHER_SIDE = range(5)


@spliced
def branch_and_bound(
    p: StageProgram, w: Workspace, cuts: CutTables, node: int, value: float
) -> tuple[int, float]:
    """A bound, from the solved relaxation's. The best solution is left in `checked`."""
    status, best, least, depth = OPTIMAL, np.inf, np.inf, 0
    for _ in range(_MOST_NODES):
        is_open = status == OPTIMAL and value + _GAP * (1 + abs(value)) < best
        column = _most_fractional(p, w) if is_open else -1
        if status == FAILED or depth == MOST_DEPTH:
            break
        if column >= 0:
            _branch(p, w, depth, column)
            depth += 1
        else:
            if is_open and not rows_hold(p, w, len(p.spacing)):  # as beside a big-M
                break
            if is_open:
                best = value
                copy(w.checked, w.incumbent)
            least = min(least, value) if status == OPTIMAL else least
            depth = _backtrack(p, w, depth)
            if depth == 0:
                copy(w.incumbent, w.checked)
                return (OPTIMAL, least) if best < np.inf else (INFEASIBLE, 0.0)
        status, value = solve(p, w, cuts, node, signed(REPRICED), 0.0)
    return FAILED, 0.0


@inlined
def _most_fractional(p: StageProgram, w: Workspace) -> int:
    best, most = -1, _WHOLE
    for j in range(len(p.spacing)):
        if p.spacing[j] > 0:
            steps = min(max(w.x[j], w.lower[j]), w.upper[j]) / p.spacing[j]
            fraction = abs(steps - np.rint(steps))
            if fraction > most:
                best, most = j, fraction
    return best


@inlined
def _branch(p: StageProgram, w: Workspace, depth: int, j: int) -> None:
    steps, own = w.x[j] / p.spacing[j], w.branches[depth]
    own[_COLUMN], own[_LOWER], own[_UPPER], own[_FLOOR] = j, w.lower[j], w.upper[j], np.floor(steps)
    own[_OTHER_SIDE] = 1.0 if steps - own[_FLOOR] < 0.5 else -1.0
    _restrict(p, w, depth, -own[_OTHER_SIDE])


@inlined
def _restrict(p: StageProgram, w: Workspace, depth: int, side: float) -> None:
    """To the values above the fraction, to those below, or with a side of zero to all."""
    own = w.branches[depth]
    j = int(own[_COLUMN])
    w.lower[j] = (own[_FLOOR] + 1) * p.spacing[j] if side > 0 else own[_LOWER]
    w.upper[j] = own[_FLOOR] * p.spacing[j] if side < 0 else own[_UPPER]


@inlined
def _backtrack(p: StageProgram, w: Workspace, depth: int) -> int:
    """Move to the deepest side that is left, and return its depth."""
    while depth > 0:
        side = w.branches[depth - 1, _OTHER_SIDE]
        _restrict(p, w, depth - 1, side)
        if side != 0:
            w.branches[depth - 1, _OTHER_SIDE] = 0.0
            break
        depth -= 1
    return depth
