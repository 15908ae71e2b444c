"""The conditions under which a sample's best value so far may be reported as its optimum.

With integer recourse, cuts alone need not close the gap. A method that reports bounds can live with
that, but a sampling study and the value of information cannot.
"""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.sample_solver import SampleSolver
from pyomo_sd.errors import NumericalError
from pyomo_sd.problem.two_stage import TwoStageProgram

_ROUNDING = 1e-6


def obstacle(program: TwoStageProgram) -> str | None:
    """What may keep a sample's gap open. HiGHS closes a linear one, and a binary search any."""
    first = program.first
    is_binary = np.all(first.upper - first.lower <= first.integer)
    if program.hessian.nnz and program.second.integer.any() and not is_binary:
        return "integer recourse with a quadratic cost, unless the first stage is binary"
    return None


def optimal_point(context: Context, problem: SampleSolver, gap: float) -> Floats:
    """The decision of a problem that was solved to this gap. An error if the gap stayed open."""
    point, allowed = problem.incumbent, 2 * gap + _ROUNDING * max(abs(problem.value), 1.0)
    if context.form.has_integer_recourse and problem.value - problem.lower > allowed:
        raise NumericalError(
            f"A sample of {len(problem):,} outcomes with integer recourse could not be solved to "
            "optimality. Take smaller samples, and make each big-M realistic."
        )
    return point
