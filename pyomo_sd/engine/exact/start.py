"""A first decision, or the verdict on a problem that is plainly infeasible or unbounded."""

import contextlib
import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branching.rounding import rounded
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.pdhg import Pdhg
from pyomo_sd.engine.forms.side_by_side import extensive_region
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, Unbounded, linear_program
from pyomo_sd.uncertainty.sampling import Purpose

# A sample this large is taken at its word when it is unbounded, or feasible.
CONCLUSIVE_SAMPLE = 2**15
_SMALL_SAMPLE = 64
_LARGE_MEAN = 40_000  # in nonzeros; HiGHS solves a smaller one in about a second
_ESTIMATING_SAMPLE, _ESTIMATING_STEPS = 32, 600


def starting_point(context: Context, for_sd: bool) -> Floats:
    """The decision nearest to the warm start, with the cold start's values where that has none."""
    form, point = context.form, _cold_start(context, for_sd)
    if not context.warm_start:
        return point
    values = dict(form.decision(point)) | context.warm_start
    return context.region.nearest_decision(form.point(np.array(list(values.values()), float)))


def _cold_start(context: Context, for_sd: bool) -> Floats:
    """Near the best decision for the mean outcome, or for a sample if there is no such best.

    SD cannot notice that a problem is unbounded. Under random costs a bounded mean does not rule
    that out, so a sample is solved for it.
    """
    form = context.form
    # A mean of yields hides their shortfalls, and so is a poor guide.
    is_guide = (
        form.has_few_dimensions and form.size <= _LARGE_MEAN and not form.has_random_technology
    )
    if context.is_large and not (is_guide or for_sd):
        point = _estimate(context)
        if context.region.lattice.integer.any():
            return rounded(context, point, 0.5)
        return context.region.nearest(point)
    mean = extensive_region(form, [form.mean_outcome])
    cost, _ = form.recourse_at(form.mean_outcome)
    program = linear_program(np.append(form.first_cost[1:], cost), mean)
    verdict = program.solve(presolve=context.is_large)
    if verdict == "optimal" and (not for_sd or form.shares_duals or _is_boxed(form.first)):
        return context.region.nearest_decision(context.region.point(program.solution))
    if verdict == "unbounded" and form.is_bounded_alike and form.curvature is None:
        raise Unbounded
    if not context.is_enumerable:
        with contextlib.suppress(Unbounded):
            return _decent_point(context, *context.sample(_SMALL_SAMPLE, Purpose.CENTRE, 2))
    return conclusive_point(context)


def _estimate(context: Context) -> Floats:
    """By PDHG, which takes less time on a sample than HiGHS can on one large mean outcome."""
    form, budget, count = context.form, context.run.budget, context.outcome_count
    origin = form.point(np.zeros(len(form.first.lower)))
    if not form.has_few_dimensions:  # the sample solver then runs PDHG itself
        return origin
    is_few = count is not None and count <= _ESTIMATING_SAMPLE
    size = _ESTIMATING_SAMPLE // (4 if context.streams.distribution.is_costly else 1)
    sample = context.all_outcomes() if is_few else context.rough_sample(size, Purpose.CENTRE, 3)
    pdhg, left = Pdhg(context, *sample, origin), budget.remaining
    while pdhg.steps < _ESTIMATING_STEPS and budget.remaining >= 0.9 * left:
        pdhg.advance(budget)
    return pdhg.point if np.isfinite(pdhg.point).all() else origin


def conclusive_point(context: Context) -> Floats:
    """A decent decision for all outcomes, or for a large sample of them."""
    if context.is_enumerable:
        return _decent_point(context, *context.all_outcomes())
    return _decent_point(context, *context.sample(CONCLUSIVE_SAMPLE, Purpose.CENTRE, 1))


def _decent_point(context: Context, deviations: Floats, weights: Floats) -> Floats:
    problem = sample_solver(context, deviations, weights, scheme="relaxed")
    origin = context.form.point(np.zeros(len(context.form.first.lower)))
    problem.solve(origin, lambda solving: solving.spread / math.sqrt(solving.size))
    return problem.incumbent


def _is_boxed(region: Polyhedron) -> bool:
    return bool(np.isfinite(region.lower).all() and np.isfinite(region.upper).all())
