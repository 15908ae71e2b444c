"""The stopping rules of the compromise method and SAA: one round, a gap, or a regret."""

import statistics
from collections.abc import Callable
from dataclasses import replace

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import batch_size, default_samples
from pyomo_sd.inference.intervals import alpha_for_attempt
from pyomo_sd.methods.replicated.bounds import can_pair, likely_regret
from pyomo_sd.methods.replicated.enumeration import solve_exactly
from pyomo_sd.methods.replicated.growth import SCOUTS, Growth
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.replication import default_size
from pyomo_sd.methods.replicated.rounds import Rounds
from pyomo_sd.methods.result import MethodResult, certain, difference
from pyomo_sd.results.solution import Status

_ATTEMPTS = 12
# Aim below a target for the regret. A round decides once that is near, and strides while it is far.
_MARGIN, _NEAR, _FAR = 0.8, 2.0, 8.0
# Runs rounds until it is satisfied.
StoppingRule = Callable[[Rounds, Context, ReplicatedOptions], MethodResult]


def stopping_rule(options: ReplicatedOptions) -> StoppingRule:
    """The rule that these options ask for."""
    if options.regret:
        return _to_regret
    return _to_gap if options.has_target else _once


def _once(rounds: Rounds, context: Context, options: ReplicatedOptions) -> MethodResult:
    """One round, as in the out-of-sample rule of Liu, 2016, section 3.3.2.

    SD's own rules set the sample size if SD is run.
    """
    size = None if options.sd_tolerance else options.samples or default_size(context)
    size = rounds.pilot(size) if options.is_certified else None  # for a reference decision
    rounds.replicate(size, rounds.count)  # the lower bound, and one decision made of them all
    is_cut_short = any(one.hit_limit for one in rounds.replications)
    status: Status = "sample_limit" if is_cut_short else "converged"
    return _evaluated(rounds, context, options, status, options.alpha)  # the upper bound


def _to_gap(rounds: Rounds, context: Context, options: ReplicatedOptions) -> MethodResult:
    """Grow the samples until the gap is met.

    Only a decisive round may end the run: one whose sizes were fixed beforehand, and that uses no
    outcome of a scouting round. Such rounds share the allowed error, so coverage is kept. The last
    round of an earlier run, with another gap, serves as a scouting round.
    """
    growth, journal, attempts = Growth(context, options, rounds), context.journal, 0
    if (earlier := journal.inherited("round")) and growth.restore(earlier[1]):
        rounds.restore(earlier[0])
        found = rounds.bounds(alpha := alpha_for_attempt(options.alpha, max(earlier[2], 1)))
        target = target_gap(context, options, float(rounds.costs[0].means.mean()))
        if earlier[2] and found.gap <= target:
            return rounds.result("converged", alpha)
        step = growth.next_plan(target, alpha_for_attempt(options.alpha, 1))
    else:
        step = growth.first_plan()
        if options.is_certified:
            step = replace(step, sizes=(_piloted(rounds, options, step.sizes[0]), step.sizes[1]))
    while True:
        growth.carry_out(step)  # replicate, choose a decision, and evaluate it
        attempts += step.decisive
        alpha = alpha_for_attempt(options.alpha, max(attempts, 1))
        rounds.report(found := rounds.bounds(alpha))
        if found.upper is None:
            return rounds.result("sample_limit", alpha)
        state = rounds.state(), growth.state(), attempts * step.decisive
        journal.keep("round", state, rounds.point)
        target = target_gap(context, options, found.upper.value)
        if step.decisive and found.gap <= target:  # Liu's pessimistic gap
            return rounds.result("converged", alpha)
        if step.exhausted or attempts == _ATTEMPTS:
            return rounds.result("sample_limit", alpha)
        step = growth.next_plan(target, alpha_for_attempt(options.alpha, attempts + 1))
        if _may_enumerate(context, options) and growth.is_dearer_than_enumerating(step):
            return enumerated(context, options, rounds.point)


def _to_regret(rounds: Rounds, context: Context, options: ReplicatedOptions) -> MethodResult:
    """Each round bounds the regret of the decision from the round before, and makes the next one.

    Scouting rounds find the size. Decisive ones, as for a gap, share the allowed error.
    """
    growth, journal = Growth(context, options, rounds), context.journal
    size, attempts, is_decisive = growth.first_plan().sizes[0], 0, False
    if earlier := journal.inherited("regret"):
        rounds.restore(earlier)
        size, is_decisive = _next_size(rounds, context, options, growth.size_limit, 0, False)
    else:
        size = _piloted(rounds, options, size)
    while True:
        rounds.replicate(size, rounds.count if is_decisive else min(rounds.count, SCOUTS))
        journal.keep("regret", rounds.state(), rounds.point)
        attempts += is_decisive
        found = rounds.regret(alpha := alpha_for_attempt(options.alpha, max(attempts, 1)))
        told = difference(found, context.form)
        context.run.progress.milestone(f"Samples of {size:,} outcomes: regret {told}")
        target = _regret_target(rounds, context, options)
        is_met = found is not None and found.value + found.half_width <= target
        is_last = size == growth.size_limit or attempts == _ATTEMPTS
        if is_decisive and (is_met or is_last):
            if found is not None:
                rounds.return_to_reference()
            result = _evaluated(rounds, context, options, "sample_limit", alpha)
            # A decision that fresh outcomes found infeasible has been replaced, and has no bound.
            if is_met and result.regret is not None:
                return replace(result, status="converged")
            if is_last:
                return result
        size, is_decisive = _next_size(
            rounds, context, options, growth.size_limit, attempts, is_decisive
        )


def _piloted(rounds: Rounds, options: ReplicatedOptions, size: int) -> int:
    """Run the pilot, and return the first round's size. SD draws its own at the least."""
    if not options.insists_on_sd or options.samples:
        return rounds.pilot(size)
    return max(size, rounds.pilot(None) // 2)


def _next_size(
    rounds: Rounds,
    context: Context,
    options: ReplicatedOptions,
    limit: int,
    attempts: int,
    has_failed: bool,
) -> tuple[int, bool]:
    """The next sample size, and whether it is decisive. Regret falls as one over the size."""
    size, ratio = rounds.replications[0].samples, _NEAR + 1
    if can_pair(rounds.replications):
        alpha = alpha_for_attempt(options.alpha, attempts + 1)
        likely = likely_regret(rounds.replications, rounds.count, alpha)
        ratio = likely / (_MARGIN * _regret_target(rounds, context, options))
    stride = 1 if ratio <= 1 and not has_failed else 4 if ratio > _FAR else 2
    return min(stride * size, limit), ratio <= _NEAR or size >= limit


def _regret_target(rounds: Rounds, context: Context, options: ReplicatedOptions) -> float:
    return target_gap(context, options, statistics.fmean(one.lower for one in rounds.replications))


def _evaluated(
    rounds: Rounds, context: Context, options: ReplicatedOptions, status: Status, alpha: float
) -> MethodResult:
    drawn = sum(one.samples for one in rounds.replications)
    rounds.evaluate(batch_size(options.evaluation_samples or default_samples(context, drawn)))
    rounds.report(found := rounds.bounds(alpha))
    return rounds.result("sample_limit" if found.upper is None else status, alpha)


def enumerated(context: Context, options: ReplicatedOptions, start: Floats) -> MethodResult:
    found = solve_exactly(context, options, start)
    if not options.regret or found.lower is None or found.upper is None:
        return found
    return replace(found, regret=certain(found.upper.value - found.lower.value))


def target_gap(context: Context, options: ReplicatedOptions, value: float) -> float:
    return options.allowed_gap(value, context.form.units.cost)


def _may_enumerate(context: Context, options: ReplicatedOptions) -> bool:
    """Whether the options allow solving all outcomes, in place of SD or a smaller sample."""
    count = context.outcome_count
    return not options.insists_on_sd and count is not None and count <= (options.samples or count)
