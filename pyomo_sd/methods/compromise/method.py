"""The `compromise` method: which rounds to run, and when to stop."""

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation import batch_size, default_samples
from pyomo_sd.engine.start import starting_point
from pyomo_sd.inference.intervals import alpha_for_attempt
from pyomo_sd.methods.compromise.enumeration import solve_exactly
from pyomo_sd.methods.compromise.growth import Growth, batch_limit
from pyomo_sd.methods.compromise.rounds import Rounds
from pyomo_sd.methods.finding import Finding
from pyomo_sd.methods.options import CompromiseOptions
from pyomo_sd.runtime.budget import Stopped

_ATTEMPTS = 12
# A gap this small, in the engine's units, is rounding error.
_ROUNDING = 1e-9


def search(context: Context, options: CompromiseOptions) -> Finding:
    """Independent replications, the compromise between them, and its evaluation.

    Y. Liu, Computational Stochastic Programming with Stochastic Decomposition, PhD thesis,
    University of Southern California, 2016, section 3.3.2.
    """
    start = starting_point(context, for_sd=not options.certify)
    if context.is_enumerable and _may_enumerate(context, options):
        return solve_exactly(context, options, start)
    rounds = Rounds(context, options, start)
    try:
        if options.has_target:
            return _to_target(rounds, context, options)
        return _to_tolerance(rounds, context, options)
    except Stopped as stop:
        rounds.wind_up(batch_limit(options))
        return rounds.finding(stop.status, rounds.bounds(options.alpha))


def _to_tolerance(rounds: Rounds, context: Context, options: CompromiseOptions) -> Finding:
    """One round, in which SD's own rules set the sample size."""
    rounds.replicate(rounds.pilot(None) if options.certify else None, rounds.count)
    drawn = sum(one.samples for one in rounds.replications)
    rounds.evaluate(batch_size(options.evaluation_samples or default_samples(context, drawn)))
    found = rounds.bounds(options.alpha)
    rounds.report(found)
    is_cut_short = found.upper is None or any(one.hit_limit for one in rounds.replications)
    return rounds.finding("sample_limit" if is_cut_short else "converged", found)


def _to_target(rounds: Rounds, context: Context, options: CompromiseOptions) -> Finding:
    """Grow the samples until the gap is met.

    Only a decisive round may end the run: one whose sizes were fixed beforehand, and that uses no
    outcome of a scouting round. Such rounds share the allowed error, so coverage is kept.
    """
    growth = Growth(context, options, rounds)
    step, attempts = growth.first_plan(), 0
    if options.certify:
        rounds.pilot(step.sizes[0])
    while True:
        growth.carry_out(step)
        attempts += step.decisive
        found = rounds.bounds(alpha_for_attempt(options.alpha, max(attempts, 1)))
        rounds.report(found)
        if found.upper is None:
            return rounds.finding("sample_limit", found)
        target = max(options.target(found.upper.value, context.form.units.cost), _ROUNDING)
        if step.decisive and found.gap <= target:
            return rounds.finding("converged", found)
        if step.exhausted or attempts == _ATTEMPTS:
            return rounds.finding("sample_limit", found)
        step = growth.next_plan(target, alpha_for_attempt(options.alpha, attempts + 1))
        if _may_enumerate(context, options) and growth.is_dearer_than_enumerating(step):
            return solve_exactly(context, options, rounds.point)


def _may_enumerate(context: Context, options: CompromiseOptions) -> bool:
    """Not if the user asked for the paper's procedure, or for a smaller sample."""
    count = context.outcome_count
    return options.certify and count is not None and count <= (options.samples or count)
