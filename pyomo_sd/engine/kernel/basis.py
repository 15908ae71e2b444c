"""Loading a basis, and checking its solution against the original data."""

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.check import drop_noise, is_rounding, rows_hold
from pyomo_sd.engine.kernel.factorize import factorize
from pyomo_sd.engine.kernel.inverse import add_rows, copy, fill, solve_backward, solve_forward
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    FEASIBILITY,
    FREE,
    ROUNDING,
    Basis,
    Elimination,
    Inverse,
    Lp,
    Vectors,
)


@inlined
def add_column(lp: Lp, column: int, multiple: float, target: Floats) -> None:
    for k in range(lp.column_start[column], lp.column_start[column + 1]):
        target[lp.column_row[k]] += multiple * lp.column_value[k]


@inlined
def place_at_bound(lp: Lp, basis: Basis, j: int) -> None:
    """Set the value and the direction of a variable from its status."""
    lower, upper = lp.lower[j], lp.upper[j]
    at_lower, at_upper = basis.status[j] == AT_LOWER, basis.status[j] == AT_UPPER
    basis.resting[j] = lower if at_lower else (upper if at_upper else 0.0)
    direction = 1.0 if at_lower else (-1.0 if at_upper else 0.0)
    basis.direction[j] = direction if lower < upper else 0.0


@inlined
def _is_zero(lp: Lp, basis: Basis, j: int) -> bool:
    """Whether a column's reduced cost is zero but for rounding."""
    reduced = basis.reduced[j]
    is_plain = abs(reduced) <= ROUNDING * abs(lp.cost[j])
    return bool(is_plain or is_rounding(lp, basis.duals, j, lp.cost[j], reduced))


@subroutine
def price(lp: Lp, inverse: Inverse, basis: Basis) -> bool:
    """Compute the duals from the true costs, and say whether they are feasible."""
    for i in range(len(basis.head)):
        basis.duals[i] = lp.cost[basis.head[i]]
    solve_backward(inverse, basis.duals)
    drop_noise(basis.duals)
    copy(lp.cost, basis.reduced)
    add_rows(lp, basis.duals, -1.0, basis.reduced)
    wrong, constant = 0, 0.0
    for j in range(len(lp.cost)):
        wrong += not basis.reduced[j] * basis.direction[j] >= 0.0
        constant += basis.reduced[j] * basis.resting[j]
    basis.dual_constant[0] = constant
    for j in range(len(lp.cost) if wrong else 0):
        if not (basis.reduced[j] * basis.direction[j] >= 0.0 or _is_zero(lp, basis, j)):
            return False
    faults = 0
    for column in basis.head:
        faults += not _is_zero(lp, basis, column)
    for column in lp.free:
        faults += not _is_zero(lp, basis, column)
    return faults == 0


@inlined
def perturb(basis: Basis, shifts: Floats) -> None:
    """Make the reduced costs strictly feasible, so that degenerate pivots cannot cycle."""
    for j in range(len(shifts)):
        direction = basis.direction[j]
        slack = basis.reduced[j] * direction
        basis.reduced[j] = direction * ((slack if slack > 0.0 else 0.0) + shifts[j])


@subroutine
def load(lp: Lp, inverse: Inverse, work: Elimination, basis: Basis, weights: Floats) -> bool:
    """Set all up from `basis.status` but the duals. `weights` has one for each variable."""
    if not factorize(lp, inverse, work, basis.status, basis.head):
        return False
    for j in range(len(lp.cost)):
        place_at_bound(lp, basis, j)
    fill(basis.resting_activity, 0.0)
    for j in range(len(lp.cost)):
        if basis.resting[j] != 0.0:
            add_column(lp, j, basis.resting[j], basis.resting_activity)
    for i in range(len(basis.head)):
        column = basis.head[i]
        basis.floor[i], basis.ceiling[i] = lp.lower[column], lp.upper[column]
        basis.weights[i] = weights[column]
    return True


@subroutine
def copy_basis(source: Basis, target: Basis) -> None:
    copy(source.status, target.status)
    copy(source.direction, target.direction)
    copy(source.resting, target.resting)
    copy(source.reduced, target.reduced)
    copy(source.head, target.head)
    copy(source.floor, target.floor)
    copy(source.ceiling, target.ceiling)
    copy(source.weights, target.weights)
    copy(source.resting_activity, target.resting_activity)
    copy(source.duals, target.duals)
    copy(source.dual_constant, target.dual_constant)


@inlined
def compute_primal(inverse: Inverse, basis: Basis, vectors: Vectors) -> None:
    for i in range(len(basis.head)):
        vectors.primal[i] = vectors.rhs[i] - basis.resting_activity[i]
    solve_forward(inverse, vectors.primal)


@inlined
def is_feasible(lp: Lp, basis: Basis, vectors: Vectors) -> bool:
    """Whether the primal solution passes the check. A bound gives way if no pivot can meet it."""
    given_way = 0
    for i in range(len(basis.head)):
        column = basis.head[i]
        given_way += (basis.floor[i] < lp.lower[column]) | (basis.ceiling[i] > lp.upper[column])
    tolerance, head = FEASIBILITY if given_way else ROUNDING, basis.head
    return rows_hold(lp, basis.resting, head, vectors.primal, vectors.rhs, vectors.sums, tolerance)


@inlined
def aim_free_variables(lp: Lp, basis: Basis, tableau_row: Floats) -> None:
    """A nonbasic free variable can move whichever way helps."""
    for column in lp.free:
        if basis.status[column] == FREE:
            basis.direction[column] = 1.0 if tableau_row[column] > 0.0 else -1.0
            basis.reduced[column] = 0.0


@inlined
def exchange(lp: Lp, basis: Basis, row: int, entering: int, to_upper: bool) -> None:
    leaving = basis.head[row]
    if basis.resting[entering] != 0.0:
        add_column(lp, entering, -basis.resting[entering], basis.resting_activity)
    basis.status[entering] = BASIC
    basis.resting[entering] = basis.direction[entering] = 0.0
    basis.status[leaving] = AT_UPPER if to_upper else AT_LOWER
    place_at_bound(lp, basis, leaving)
    if basis.resting[leaving] != 0.0:
        add_column(lp, leaving, basis.resting[leaving], basis.resting_activity)
    basis.head[row] = entering
    basis.floor[row], basis.ceiling[row] = lp.lower[entering], lp.upper[entering]
