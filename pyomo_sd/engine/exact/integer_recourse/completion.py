"""The incumbent with its whole recourse in every outcome, as a solution of the extensive form."""

import math

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.extensive_form import decision_in, extensive_form_of, show_search
from pyomo_sd.engine.exact.integer_recourse.sample import IntegerSample
from pyomo_sd.engine.forms.risk_measures import MeanExcessProbability
from pyomo_sd.engine.solvers.lattice import Guide
from pyomo_sd.engine.solvers.milp import Milp

_FAR_BEHIND = 3  # its gap over that of the sample's own bound


def completed(sample: IntegerSample) -> Floats:
    """The columns of the extensive form, but for those of the risk measure."""
    oracle, spacing = sample.context.oracle, sample.context.form.spacing
    columns, parts = np.arange(len(spacing), dtype=np.uint32), oracle.parts(len(sample))
    levels = np.vstack(
        [oracle.levels(sample.incumbent, sample.deviations[p], columns)[1] for p in parts]
    )
    steps = np.round(levels / np.where(spacing > 0, spacing, 1.0))
    return np.append(sample.incumbent, np.where(spacing > 0, steps * spacing, levels))


def optimise_continuous(sample: IntegerSample) -> None:
    """Keep the incumbent's integer variables, in both stages, and optimise the others."""
    context = sample.context
    milp = extensive_form_of(context, sample.deviations, sample.weights, sample.risk.convex_part)
    sample.evaluate(_refined_decision(context, milp, completed(sample)))


def _refined_decision(context: Context, milp: Milp, x: Floats) -> Floats:
    """The best with the same integer variables. A linear solve also has the finer tolerances."""
    if not context.region.lattice.integer.all():
        x = found.x if (found := milp.with_integers_of(x, context.run.budget)) else x
    return decision_in(context, x)


def search_from_incumbent(sample: IntegerSample, trial_seconds: float) -> bool:
    """HiGHS searches the extensive form until the better bounds of both sides are close.

    False if it is called off, because its own bound is far behind after `trial_seconds`.
    """
    context, risk, start = sample.context, sample.risk, completed(sample)
    if isinstance(risk, MeanExcessProbability):
        start = np.append(start, risk.scores(sample.best_costs) > sample.best_costs)

    if trial_seconds < np.inf:  # by their own clocks, some MPI ranks would call it off
        context.run.worker_pool.disband()
    trial_end, is_behind = context.run.budget.seconds + trial_seconds, False

    def is_enough(lower: float, upper: float, nodes: int) -> bool:
        nonlocal is_behind
        is_late, upper = context.run.budget.seconds > trial_end, min(upper, sample.value)
        is_behind = is_late and _FAR_BEHIND * (upper - sample.lower) < upper - lower < math.inf
        lower = max(lower, sample.lower)
        show_search(context, lower, upper, nodes)
        return is_behind or upper - lower <= 0.999 * sample.gap_beside(upper)

    milp = extensive_form_of(context, sample.deviations, sample.weights, risk)
    gap = 0.999 * min(map(sample.gap_beside, (sample.lower, sample.value)))
    lower, x = milp.search(context.run.budget, Guide(start, is_enough), gap)
    try:
        if x is not None and milp.cost @ x < sample.value:
            with context.run.budget.overtime():
                sample.evaluate(_refined_decision(context, milp, x))
    finally:
        sample.raise_lower(lower)
    return not is_behind
