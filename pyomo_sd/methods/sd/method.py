"""The `sd` method: one run, and then its decision on fresh outcomes."""

from dataclasses import dataclass

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import REPAIRS, assess, learn_from_failures
from pyomo_sd.engine.evaluation.thin_tails import stratify_costly_tails
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.option_rules import one_of, option
from pyomo_sd.methods.options import ResumableOptions, SampleOptions
from pyomo_sd.methods.result import MethodResult, evaluation_details
from pyomo_sd.methods.sd.decomposition import DEFAULT_SAMPLE_LIMIT, Decomposition
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.problem.risk import CONVEX
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose


@dataclass(frozen=True)
class SdOptions(SampleOptions, ResumableOptions):
    tolerance: str = option(
        "nominal", one_of("loose", "nominal", "tight"), "how soon a run of SD stops"
    )


def search(context: Context, options: SdOptions) -> MethodResult:
    """Regularized stochastic decomposition, stopped by its in-sample rules.

    Y. Liu, Computational Stochastic Programming with Stochastic Decomposition, PhD thesis,
    University of Southern California, 2016, chapter 3.
    """
    tolerance = TOLERANCES[options.tolerance]
    start = starting_point(context, for_sd=True)
    stratify_costly_tails(context, start)
    sd = Decomposition(context, start, tolerance, Purpose.REPLICATION)
    journal, attempt = context.journal, 0
    if earlier := journal.kept("sd") or journal.inherited("sd"):
        attempt = earlier[0]
        sd.restore(earlier[1])
    while True:
        status, point, estimate = _run(sd, context, options, attempt)
        evaluated, costs = assess(
            context, point, options.evaluation_samples, Purpose.EVALUATION, attempt
        )
        status = status if evaluated == "converged" else evaluated
        if not (costs and costs.failures) or status != "converged":
            break
        status = "sample_limit"
        if (attempt := attempt + 1) > REPAIRS:
            break
        # Fresh outcomes found the decision infeasible: cut it off, and go on from there.
        with context.run.budget.suspended():
            learn_from_failures(context, point, costs)
            sd.restore_feasibility()
    details = evaluation_details(
        costs, replications=1, samples=sd.sample.size, algorithm=sd.algorithm
    )
    upper = costs.bound(options.alpha, context) if costs else None
    return MethodResult(status, point, estimate, upper, details, costs=costs)


def _run(
    sd: Decomposition, context: Context, options: SdOptions, attempt: int
) -> tuple[Status, Floats, Bound | None]:
    status: Status
    journal = context.journal

    def after_step() -> None:
        if journal.is_due or (journal.is_on and context.run.budget.is_spent):
            journal.keep("sd", (attempt, sd.state()), sd.point)

    try:
        has_stopped = sd.run(options.samples or DEFAULT_SAMPLE_LIMIT, after_step=after_step)
        status = "converged" if has_stopped else "sample_limit"
        if journal.is_on:
            journal.keep("sd", (attempt, sd.state()), sd.point)
        point, _, value = sd.conclusion()
    except Stopped as stop:
        with context.run.budget.suspended():
            status, point = stop.status, context.region.nearest_decision(sd.point)
        if not len(sd.bundle.choices):
            return status, point, None
        value = sd.bundle.value(point)
    context.run.progress.milestone(f"SD stopped after {sd.sample.size:,} outcomes")
    return status, point, Bound(value, 0.0, "estimate")


METHOD = Method(
    name="sd",
    solver="sd",
    summary="One run of regularized stochastic decomposition",
    options=SdOptions,
    search=search,
    risks=CONVEX,
)
