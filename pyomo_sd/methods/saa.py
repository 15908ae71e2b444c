"""The `saa` method: solve independent samples, and keep the decision that does best on others."""

from dataclasses import dataclass

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import learn_from_failures
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.evaluation.expected_costs import batch_costs, plug_in
from pyomo_sd.engine.forms.risk_measures import EXPECTATION
from pyomo_sd.engine.tasks import Tasks
from pyomo_sd.methods.abilities import ANY_RECOURSE
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.option_rules import FLAG, option
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.replication import Replication
from pyomo_sd.methods.replicated.schedule import replicate
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.problem.extensive import require_small

# Candidates are screened on this many times the outcomes that each was fitted to.
_SCREENING_RATIO, _LEAST_SCREENED = 2, 256
# Once time has run out, in outcomes times nonzeros.
_WORK_IN_HASTE = 5 * 10**6
_CANDIDATES_IN_HASTE = 32


@dataclass(frozen=True)
class SaaOptions(ReplicatedOptions):
    extensive: bool = option(False, FLAG, "solve each sample as an extensive form, by HiGHS")

    @property
    def is_extensive(self) -> bool:
        return self.extensive


def search(context: Context, options: SaaOptions) -> MethodResult:
    """Sample average approximation, replicated.

    M. Freimer, D. Thomas and J. Linderoth, The impact of sampling methods on bias and variance in
    stochastic linear programs, section 2.
    """
    if options.extensive:
        count = context.outcome_count if context.is_enumerable else None
        require_small(context.form.program.linear_model, options.samples or count or 1)
    return replicate(context, options, screened)


def screened(context: Context, replications: list[Replication], key: tuple[int, int]) -> Floats:
    """The replications' decision that fails least on common outcomes, and then costs least."""
    is_late = context.run.budget.has_stopped
    taken = replications[: _CANDIDATES_IN_HASTE if is_late else None]
    candidates = np.unique([context.region.nearest_decision(one.point) for one in taken], axis=0)
    if len(candidates) == 1:
        return np.asarray(candidates[0])
    size = max(_SCREENING_RATIO * replications[0].samples, _LEAST_SCREENED)
    if is_late:
        cheap = _WORK_IN_HASTE // (len(candidates) * context.oracle.weight)
        size = min(size, 16 if context.streams.distribution.is_costly else max(cheap, 16))

    def screen(index: int) -> Costs:
        context.oracle.anchor_at(candidates[index])
        is_averse = context.form.risk is not EXPECTATION
        costs = batch_costs(context, [candidates[index]], size, *key, kept=size * is_averse)[0]
        if is_averse and not costs.failures:
            costs.means[0], costs.kept = plug_in(context, candidates[index], costs), []
        return costs

    tasks = Tasks(context, ("screen", key, size, candidates), screen, len(candidates))
    costs = tasks.run(len(candidates) * size * context.oracle.weight, "candidate")
    best = min(range(len(costs)), key=lambda k: (costs[k].infeasible_share, costs[k].means[0]))
    if costs[best].failures:
        learn_from_failures(context, candidates[best], costs[best])
    return context.region.nearest_decision(candidates[best])


METHOD = Method(
    name="saa",
    solver="sd_saa",
    summary="Sample average approximation, replicated, with bounds",
    options=SaaOptions,
    search=search,
    abilities=ANY_RECOURSE,
)
