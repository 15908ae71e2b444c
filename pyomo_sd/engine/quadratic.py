"""The quadratic programs of the masters: DAQP first, PIQP when that fails or they are large."""

from typing import NamedTuple

import daqp
import numpy as np
import piqp
from scipy import sparse

from pyomo_sd.program.arrays import Floats

_TOLERANCE = 1e-10
_ACCEPTED_VIOLATION = 1e-8
_DAQP_INFINITY = 1e30
_DAQP_EQUALITY = 5
_DAQP_INFEASIBLE = -1


class Constraints(NamedTuple):
    """`lower` and `upper` hold the variables' bounds, and then the rows'."""

    rows: Floats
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
    target: Floats, constraints: Constraints, guess: Floats | None = None
) -> Optimum | None:
    """The nearest point that meets the constraints; None if there is none, or none was found.

    `guess` has the multipliers of a similar problem.
    """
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
