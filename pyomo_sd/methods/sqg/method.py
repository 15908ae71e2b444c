"""The `sqg` method: projected steps along stochastic subgradients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import assess_and_repair
from pyomo_sd.engine.evaluation.thin_tails import stratify_costly_tails
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.methods.abilities import CONTINUOUS_RECOURSE
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.option_rules import POSITIVE, SAMPLE_SIZE, option
from pyomo_sd.methods.options import IteratingOptions
from pyomo_sd.methods.result import MethodResult, evaluation_details
from pyomo_sd.methods.sqg.steps import AveragedSteps, HarmonicSteps, StepRule
from pyomo_sd.methods.sqg.stopping import Tests, next_test
from pyomo_sd.results.solution import Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose

_MOST_ITERATIONS = 2**14
_DRAWN_AT_ONCE = 4096
_UNSETTLED = "The cost had not settled. Allow more iterations, or change step."
_NO_BOUND = "This method gives no bound on the optimum. evaluate with regret=True does."


@dataclass(frozen=True)
class SqgOptions(IteratingOptions):
    batch: int = option(64, SAMPLE_SIZE, "outcomes for each subgradient")
    step: float | None = option(None, POSITIVE, "take steps of STEP / k, and do not average")


def search(context: Context, options: SqgOptions) -> MethodResult:
    """The stochastic quasi-gradient method.

    L. Zhao and S. Sen, A comparison of sample-path-based simulation-optimization and stochastic
    decomposition for multi-location transshipment problems, Winter Simulation Conference, 2006,
    section 2.1.
    """
    point = starting_point(context, for_sd=True)
    stratify_costly_tails(context, point)
    rule: StepRule = (
        HarmonicSteps(context, point, options.step)
        if options.step
        else AveragedSteps(context, point)
    )
    batches, iteration = _batches(context, options.batch), 0
    tests, last = Tests(context, point), options.iterations or _MOST_ITERATIONS
    status: Status = "iteration_limit"
    try:
        while iteration < last and (options.iterations or status != "converged"):
            test_at = next_test(iteration, options.iterations)
            context.run.progress.activity(f"steps {iteration + 1:,} to {test_at:,}")
            while iteration < test_at:
                gradient = _subgradient(context, point, *next(batches))  # equation 3
                if gradient is None:
                    point = context.region.nearest(point)
                else:
                    point = rule.step(point, gradient, iteration + 1, test_at)  # equation 4
                iteration += 1
            status = "converged" if tests.has_settled(rule.answer, point) else "iteration_limit"
        point = tests.answer
    except Stopped as stop:
        status, point = stop.status, rule.answer
    notes = (_UNSETTLED,) * (status == "iteration_limit")
    status, point, costs = assess_and_repair(context, point, options.evaluation_samples, status)
    details = evaluation_details(costs, samples=iteration * options.batch, iterations=iteration)
    upper = costs.bound(options.alpha, context) if costs else None
    return MethodResult(status, point, None, upper, details, (*notes, _NO_BOUND), costs=costs)


def _batches(context: Context, size: int) -> Iterator[tuple[Floats, Floats]]:
    """Weighted batches, drawn many at a time since a call of SciPy takes longer than a step."""
    stream, weights = context.streams.open(Purpose.REPLICATION), np.full(size, 1 / size)
    while context.streams.distribution.strata:
        parameters, weights = stream.sample(size)
        yield context.form.deviations(parameters), weights
    count = 1 if context.streams.distribution.is_costly else max(_DRAWN_AT_ONCE // size, 1)
    while True:
        for outcomes in np.split(context.form.deviations(stream.draw(count * size)), count):
            yield outcomes, weights


def _subgradient(
    context: Context, point: Floats, outcomes: Floats, weights: Floats
) -> Floats | None:
    """The batch's mean subgradient. None, after a feasibility cut, if a recourse is lacking."""
    cut, oracle = context.form.first_cut(point), context.oracle
    for part in oracle.parts(len(outcomes)):
        costs, minorants = oracle.solve(point, outcomes[part])
        if context.rule_out(point, costs, minorants, outcomes[part]):
            return None
        cut += oracle.duality.mean_cut(minorants, outcomes[part], weights[part])
    return cut[1:]


METHOD = Method(
    name="sqg",
    solver="sd_sqg",
    summary="Projected stochastic quasi-gradient steps",
    options=SqgOptions,
    search=search,
    abilities=replace(CONTINUOUS_RECOURSE, integer_stages=()),
)
