"""How the way of sampling, and the sample's size, bias a sample's optimum and its decision.

M. Freimer, D. Thomas and J. Linderoth, The impact of sampling methods on bias and variance in
stochastic linear programs, section 3.2.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pyomo_sd.analysis.optimum import optimal_point
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import batch_costs, exact_costs, is_exact
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.tasks import Tasks
from pyomo_sd.inference.intervals import half_width
from pyomo_sd.inference.significance import f_test, welch_test
from pyomo_sd.methods.option_rules import REPLICATION_COUNT, SAMPLE_SIZE, one_of, option, several
from pyomo_sd.methods.options import EvaluatingOptions
from pyomo_sd.methods.result import in_user_units
from pyomo_sd.results.comparison import Contrast, Study, Trial
from pyomo_sd.results.solution import Bound, Kind, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import SCHEMES, Purpose, Stream

_EVALUATED = 2048
# A sample is solved to this share of its spread over its size, which is about the least bias.
_SLACK = 0.01


@dataclass(frozen=True)
class StudyOptions(EvaluatingOptions):
    sizes: tuple[int, ...] = option((50, 100, 500), several(SAMPLE_SIZE), "outcomes in a sample")
    samplings: tuple[str, ...] = option(
        ("iid", "antithetic", "lhs", "sobol"), several(one_of(*SCHEMES)), "the ways to compare"
    )
    replications: int = option(50, REPLICATION_COUNT, "independent samples of each kind")


def run_study(context: Context, options: StudyOptions) -> Study:
    """Run each size with each sampling scheme. A time limit keeps the trials that were finished."""
    found: dict[tuple[int, str], Floats] = {}
    status: Status = "converged"
    context.run.budget.wind_up()
    try:
        start = starting_point(context, for_sd=False)
        for size, sampling in itertools.product(options.sizes, options.samplings):
            context.run.progress.milestone(f"Samples of {size:,} outcomes, {sampling}")
            found[size, sampling] = _replicated(context, options, start, size, sampling)
    except Stopped as stop:
        status = stop.status
    trials = [_trial(context, *kind, values, options.alpha) for kind, values in found.items()]
    contrasts = [
        _contrast(size, sampling, baseline, found[size, sampling], found[size, baseline])
        for (size, baseline), (other_size, sampling) in itertools.combinations(found, 2)
        if size == other_size
    ]
    sense, count = context.form.program.sense, options.replications
    return Study(sense, options.confidence, count, tuple(trials), tuple(contrasts), status)


def _replicated(
    context: Context, options: StudyOptions, start: Floats, size: int, sampling: str
) -> Floats:
    """Two rows: each sample's optimum, and the cost of its decision on outcomes of its own."""
    key, streams = (Purpose.STUDY, size, list(SCHEMES).index(sampling)), context.streams
    evaluated = options.evaluation_samples or _EVALUATED

    def replicate(index: int) -> tuple[float, float]:
        stream = Stream(streams.distribution, sampling, streams.rng(*key, index, 0))
        drawn, weights = stream.sample(size)
        problem = sample_solver(context, context.form.deviations(drawn), weights)
        problem.solve(start, lambda solving: _SLACK * solving.spread / size)
        problem.polish()
        point = optimal_point(context, problem, _SLACK * problem.spread / size)
        if is_exact(context, evaluated):
            costs = exact_costs(context, point)
        else:
            costs = batch_costs(context, [point], evaluated, *key, index, 1)[0]
        return problem.value, math.inf if costs.failures else float(costs.means[0])

    context.region.restore(([], []))  # a sample must not know what others found infeasible
    tasks = Tasks(context, ("study", key), replicate, options.replications)
    return np.array(tasks.run(math.inf, "replication")).T


def _trial(context: Context, size: int, sampling: str, values: Floats, alpha: float) -> Trial:
    def mean_of(row: Floats) -> Bound | None:
        if np.isinf(row).any():
            return None
        width = half_width(row, alpha, context.streams.rng(Purpose.BOOTSTRAP, 0))
        # Replications that all agree do not show that every one would.
        kind: Kind = "statistical" if width else "estimate"
        return in_user_units(Bound(float(row.mean()), width, kind), context.form)

    perceived, deviation = mean_of(values[0]), values[0].std(ddof=1) * abs(context.form.units.cost)
    assert perceived is not None
    return Trial(sampling, size, perceived, mean_of(values[1]), float(deviation))


def _contrast(size: int, sampling: str, baseline: str, own: Floats, theirs: Floats) -> Contrast:
    """One scheme tested against another. A sample's optimum is low, so higher is less biased."""
    is_finite = np.isfinite(own).all() and np.isfinite(theirs).all()
    better = welch_test(theirs[1], own[1]) if is_finite else None
    chances = welch_test(own[0], theirs[0]), f_test(own[0], theirs[0]), better
    return Contrast(size, sampling, baseline, *chances)
