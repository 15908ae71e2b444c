"""The quadratic programs of the masters: DAQP first, PIQP when that fails or they are large."""

from typing import NamedTuple

import daqp
import numpy as np
import piqp
from scipy import sparse

from pyomo_sd.arrays import Floats

_TOLERANCE = 1e-10
_ACCEPTED_VIOLATION = 1e-8
_DAQP_INFINITY = 1e30
_DAQP_EQUALITY = 5
_DAQP_INFEASIBLE = -1
# DAQP takes time in the cube of the variables, and Newton's method stalls where many rows bind.
_MANY_VARIABLES, _MOST_DENSE = 200, 1000
_VARIABLES_PER_ROW = 6
_NEWTON_STEPS, _ROWS_AT_ONCE = 100, 32
_NEWTON_TOLERANCE, _DAMPING, _ENDLESS = 1e-9, 1e-8, 1e6


class Constraints(NamedTuple):
    """`lower` and `upper` hold the variables' bounds, and then the rows'."""

    rows: Floats | sparse.csr_array
    lower: Floats
    upper: Floats

    def violation(self, x: Floats) -> float:
        activity = np.concatenate([x, self.rows @ x])
        excess = np.maximum(self.lower - activity, activity - self.upper)
        return float((excess / (1 + np.abs(activity))).max())


class Optimum(NamedTuple):
    x: Floats
    multipliers: Floats  # one for each bound and row; positive at an upper limit


def project(
    target: Floats, constraints: Constraints, guess: Floats | None = None, may_give_up: bool = False
) -> Optimum | None:
    """The nearest point that meets the constraints; None if there is none, or none was found.

    `guess` has the multipliers of a similar problem. `may_give_up` spares the slow methods that
    would follow if Newton's stalls.
    """
    size = len(target)
    if sparse.issparse(constraints.rows):
        x = np.clip(target, constraints.lower[:size], constraints.upper[:size])
        if constraints.violation(x) > _TOLERANCE:
            return minimize(np.ones(size), -target, constraints)
        return Optimum(x, np.append(target - x, np.zeros(len(constraints.upper) - size)))
    if not suits_active_sets(size, guess):
        is_settled, found = _project_by_newton(target, constraints, guess)
        if is_settled or may_give_up:
            return found
    if size <= _MOST_DENSE:
        return _project_densely(target, constraints, guess)
    return minimize(np.ones(size), -target, constraints)


def suits_active_sets(size: int, multipliers: Floats | None) -> bool:
    """Whether they beat Newton's method, given the multipliers of a similar projection."""
    binding = 0 if multipliers is None else int(np.count_nonzero(multipliers[size:]))
    return size < _MANY_VARIABLES or size <= min(_VARIABLES_PER_ROW * binding, _MOST_DENSE)


def _project_by_newton(
    target: Floats, constraints: Constraints, guess: Floats | None
) -> tuple[bool, Optimum | None]:
    """Newton's method on the rows' multipliers, with the variables' bounds met by clipping.

    A step is a projection in as many dimensions as there are rows that matter. The flag is False
    if it neither found the point nor saw the multipliers run off, as they do when there is none.
    """
    size, rows = len(target), constraints.rows
    box, (low, high) = (
        (constraints.lower[:size], constraints.upper[:size]),
        (a[size:] for a in constraints[1:]),
    )
    prices = np.zeros(len(rows)) if guess is None else guess[size:]

    def dual(prices: Floats) -> tuple[float, Floats]:
        used = np.flatnonzero(prices)
        pull, sides = prices[used] @ rows[used], np.where(prices > 0, high, low)[used]
        x = np.clip(target - pull, *box)
        return float((x - target) @ (x - target) / 2 + pull @ x - prices[used] @ sides), x

    value, x = dual(prices)
    for _ in range(_NEWTON_STEPS):
        activity = rows @ x
        excess = np.maximum(low - activity, activity - high)
        slack = np.abs(activity - np.where(prices > 0, high, low))[prices != 0]
        if max(excess.max(initial=0), slack.max(initial=0)) <= _NEWTON_TOLERANCE:
            return True, Optimum(x, np.append(target - prices @ rows - x, prices))
        worst = np.argsort(-excess)[:_ROWS_AT_ONCE]
        own = np.union1d(np.flatnonzero(prices), worst[excess[worst] > 0])
        free = rows[own][:, (box[0] < x) & (x < box[1])]
        curvature = free @ free.T
        curvature += _DAMPING * (1 + curvature.diagonal().max()) * np.eye(len(own))
        shift, endless = activity[own] + curvature @ prices[own], np.full(len(own), np.inf)
        limits = np.append(-endless, low[own] - shift), np.append(endless, high[own] - shift)
        local = Constraints(np.linalg.cholesky(curvature).astype(float), *limits)
        if (
            step := _project_densely(np.zeros(len(own)), local, np.append(0 * shift, prices[own]))
        ) is None:
            break
        move = np.zeros(len(rows))
        move[own] = step.multipliers[len(own) :] - prices[own]
        for length in 0.5 ** np.arange(40):
            if (found := dual(prices + length * move))[0] >= value - 1e-14 * abs(value):
                break
        prices, (value, x) = prices + length * move, found
        if value > _ENDLESS * (1 + target @ target):
            return True, None
    return False, None


def _project_densely(
    target: Floats, constraints: Constraints, guess: Floats | None
) -> Optimum | None:
    lower = np.maximum(constraints.lower, -_DAQP_INFINITY)
    upper = np.minimum(constraints.upper, _DAQP_INFINITY)
    for start in (None,) if guess is None else (guess, None):
        sense = (lower == upper).astype(np.int32) * _DAQP_EQUALITY
        x, _, flag, info = daqp.solve(
            *(np.eye(len(target)), -target, constraints.rows, upper, lower, sense),
            dual_start=start,
            primal_tol=_TOLERANCE,
        )
        if flag > 0 and constraints.violation(x) <= _ACCEPTED_VIOLATION:
            return Optimum(x, info["lam"])
        if flag == _DAQP_INFEASIBLE:
            return None
    return minimize(np.ones(len(target)), -target, constraints)


def minimize(curvature: Floats, cost: Floats, constraints: Constraints) -> Optimum | None:
    """`min curvature . x^2 / 2 + cost . x` by an interior-point method."""
    size = len(cost)
    lower, upper = constraints.lower[size:], constraints.upper[size:]
    equal = lower == upper
    ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = _TOLERANCE
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(curvature)),
        cost,
        *(sparse.csc_matrix(constraints.rows[equal]), upper[equal]),
        *(sparse.csc_matrix(constraints.rows[ranged]), lower[ranged], upper[ranged]),
        *(constraints.lower[:size], constraints.upper[:size]),
    )
    solved = solver.solve() == piqp.PIQP_SOLVED
    result = solver.result
    if not solved or constraints.violation(result.x) > _ACCEPTED_VIOLATION:
        return None
    by_row = np.zeros(len(lower))
    by_row[equal], by_row[ranged] = result.y, result.z_u - result.z_l
    return Optimum(np.array(result.x), np.concatenate([result.z_bu - result.z_bl, by_row]))
