"""The `saa` method: solve independent samples, and keep the decision that does best on others."""

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation import Costs, batch_costs, learn_from_failures
from pyomo_sd.engine.tasks import Tasks
from pyomo_sd.methods.finding import Finding
from pyomo_sd.methods.options import SaaOptions
from pyomo_sd.methods.replicated.replication import Replication
from pyomo_sd.methods.replicated.schedule import replicate
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.extensive import require_small

# Candidates are screened on this many times the outcomes that each was fitted to.
_SCREENING_RATIO = 2
_SCREENED_IN_HASTE = 32


def search(context: Context, options: SaaOptions) -> Finding:
    """Sample average approximation, replicated.

    M. Freimer, D. Thomas and J. Linderoth, The impact of sampling methods on bias and variance in
    stochastic linear programs.
    """
    if options.extensive:
        whole = context.outcome_count if context.is_enumerable else None
        require_small(context.form.program.draft, options.samples or whole or 1)
    return replicate(context, options, _screened)


def _screened(context: Context, replications: list[Replication], key: tuple[int, int]) -> Floats:
    """The cheapest on common outcomes, of those that fail in fewest."""
    own = [context.region.nearest_decision(one.point) for one in replications]
    candidates = np.unique(own, axis=0)
    if len(candidates) == 1:
        return own[0]
    size = _SCREENING_RATIO * replications[0].samples
    size = _SCREENED_IN_HASTE if context.run.budget.has_stopped else size

    def screen(index: int) -> Costs:
        context.oracle.anchor_at(candidates[index])
        return batch_costs(context, [candidates[index]], size, *key)[0]

    tasks = Tasks(context, ("screen", key, size, candidates), screen, len(candidates))
    costs = tasks.run(len(candidates) * size * context.oracle.size, "candidate")
    best = min(range(len(costs)), key=lambda k: (costs[k].infeasible_share, costs[k].means[0]))
    if costs[best].failures:
        learn_from_failures(context, candidates[best], costs[best])
    return context.region.nearest_decision(candidates[best])
