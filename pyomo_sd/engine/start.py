"""A first decision, and with it the verdict on problems that are plainly infeasible or unbounded."""

import math

import numpy as np
from scipy import sparse

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.highs_recourse import Unbounded, linear_program
from pyomo_sd.engine.region import Infeasible
from pyomo_sd.engine.sample_problem import SampleProblem
from pyomo_sd.engine.standard_form import Polyhedron, StandardForm
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.sampling import Purpose

# A sample this large is taken at its word when it is unbounded, or feasible.
CONCLUSIVE_SAMPLE = 2**15


def starting_point(context: Context) -> Floats:
    """The best decision for the mean outcome, or for a sample if there is no such best.

    Feasibility is convex in the outcome, so an infeasible mean proves the problem infeasible.
    """
    form = context.form
    program = linear_program(np.append(form.first_cost[1:], form.recourse_cost), _mean_value(form))
    verdict = program.solve()
    if verdict == "infeasible":
        raise Infeasible
    if verdict == "optimal":
        return context.region.point(program.solution)
    if not form.has_random_technology:
        raise Unbounded
    return conclusive_point(context)


def conclusive_point(context: Context) -> Floats:
    """A decent decision for all outcomes, or for a large sample of them."""
    if context.is_enumerable:
        problem = SampleProblem(context, *context.all_outcomes())
    else:
        problem = SampleProblem(context, *context.sample(CONCLUSIVE_SAMPLE, Purpose.CENTRE, 1))
    origin = context.form.point(np.zeros(len(context.form.first.lower)))
    problem.solve(origin, lambda solving: solving.spread / math.sqrt(CONCLUSIVE_SAMPLE))
    assert problem.point is not None
    return problem.point


def _mean_value(form: StandardForm) -> Polyhedron:
    first, recourse = form.first, form.recourse
    rhs = form.linking[:, [0]].toarray().ravel()
    blocks = [[first.matrix, None], [-form.linking[:, 1:], recourse.matrix]]
    return Polyhedron(
        lower=np.append(first.lower, recourse.lower),
        upper=np.append(first.upper, recourse.upper),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.append(first.row_lower, recourse.row_lower + rhs),
        row_upper=np.append(first.row_upper, recourse.row_upper + rhs),
    )
