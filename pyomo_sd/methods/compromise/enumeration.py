"""Few outcomes: solve them all, for bounds that are certain."""

import contextlib

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.highs_recourse import Unbounded
from pyomo_sd.engine.integer_problem import problem_on
from pyomo_sd.engine.pool import DualPool
from pyomo_sd.engine.sample_problem import Bracket
from pyomo_sd.methods.evaluate import assess
from pyomo_sd.methods.finding import Finding, certain
from pyomo_sd.methods.options import CompromiseOptions
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.sampling import Purpose
from pyomo_sd.program.solution import Details, Status
from pyomo_sd.runtime.budget import Stopped

_DEFAULT_GAP = 1e-6
# Samples of these sizes lead up to a problem that has many times more outcomes.
_WARM_UP_SIZES = (256, 4096, 65536)
_WARM_UP_RATIO = 8
_POLISHED_WORK = 10**7


def solve_exactly(context: Context, options: CompromiseOptions, start: Floats) -> Finding:
    count = context.outcome_count
    assert count is not None

    def allowed_gap(solving: Bracket) -> float:
        gap = solving.value - solving.lower
        context.run.progress.activity(
            f"solving {len(solving):,} outcomes, gap {gap * abs(context.form.units.cost):.3g}"
        )
        if options.has_target:
            return options.target(solving.value, context.form.units.cost)
        return _DEFAULT_GAP * abs(solving.value)

    context.run.progress.milestone(f"Enumerating all {count:,} outcomes")
    pool = DualPool(context.form)
    problem = problem_on(context, *context.all_outcomes(), pool)
    status: Status = "iteration_limit"
    try:
        for size in (size for size in _WARM_UP_SIZES if size * _WARM_UP_RATIO <= count):
            smaller = problem_on(context, *context.sample(size, Purpose.PILOT, size), pool)
            with contextlib.suppress(Unbounded):  # a sample may be, where the whole is not
                smaller.solve(start, lambda solving: allowed_gap(solving) / _WARM_UP_RATIO)
                start = start if smaller.point is None else smaller.point
        if problem.solve(start, allowed_gap):
            status = "converged"
            if count * context.oracle.size <= _POLISHED_WORK:
                problem.polish()
    except Stopped as stop:
        status = "converged" if status == "converged" else stop.status
    if problem.point is None:
        return _unfinished(context, options, start, status)
    lower = min(problem.lower, problem.value)
    return Finding(
        status,
        problem.point,
        certain(lower),
        certain(problem.value),
        Details(samples=count, evaluation_samples=count, infeasible_share=0.0),
    )


def _unfinished(
    context: Context, options: CompromiseOptions, point: Floats, status: Status
) -> Finding:
    """Time ran out before one pass over all outcomes, so a sample must do."""
    _, costs = assess(context, point, options.evaluation_samples, Purpose.EVALUATION)
    if costs is None:
        return Finding(status, point)
    details = Details(evaluation_samples=costs.samples, infeasible_share=costs.infeasible_share)
    return Finding(status, point, None, costs.bound(options.alpha, context), details)
