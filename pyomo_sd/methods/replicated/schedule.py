"""The course of a replicated solve: enumerate or sample, and what to return on an early stop."""

from dataclasses import replace

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.alignment import main_axis
from pyomo_sd.engine.evaluation.thin_tails import stratify_costly_tails
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.forms.risk_measures import MeanExcessProbability, MeanSemiDeviation
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.options import takes_all_outcomes
from pyomo_sd.methods.replicated.growth import batch_limit
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.rounds import Choice, Rounds
from pyomo_sd.methods.replicated.stopping import (
    enumerated,
    stopping_rule,
    target_gap,
)
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.results.solution import pessimistic_gap
from pyomo_sd.runtime.budget import Stopped


def replicate(context: Context, options: ReplicatedOptions, choose: Choice) -> MethodResult:
    takes_all = not options.insists_on_sd and takes_all_outcomes(context, options.samples)
    _require_suitable(context, options, takes_all)
    if takes_all:
        context.run.budget.wind_up()  # no decision is left to evaluate at the end
    start = starting_point(context, for_sd=options.insists_on_sd)
    if takes_all:
        return enumerated(context, options, start)
    rounds = Rounds(context, options, start, choose)
    try:
        stratify_costly_tails(context, start)
        if not options.insists_on_sd:
            context.streams = replace(context.streams, axis=main_axis(context, start))
        return stopping_rule(options)(rounds, context, options)
    except Stopped as stop:
        rounds.wind_up(batch_limit(options))
        return _cut_short(rounds.result(stop.status, options.alpha), context, options)


def _cut_short(found: MethodResult, context: Context, options: ReplicatedOptions) -> MethodResult:
    """The result of a run that was stopped, with a note on what is missing."""
    if found.upper is None:
        return found
    if found.lower is None:
        hint = " Fewer samples, or scheme='cuts', are quicker." * context.form.has_integer_recourse
        return replace(found, notes=(f"Too few replications ended to bound the optimum.{hint}",))
    if pessimistic_gap(found.lower, found.upper) <= target_gap(context, options, found.upper.value):
        note = "The gap looks met, but the round that was to confirm it did not end."
        return replace(found, notes=(note,))
    return found


def require_regret_possible(context: Context, takes_all: bool) -> None:
    if isinstance(context.form.risk, MeanSemiDeviation | MeanExcessProbability) and not takes_all:
        raise UnsupportedError(
            "Samples cannot bound the regret of SemiDeviation or ExcessProbability. Solve to a "
            "gap, or use CVaR or ExpectedExcess."
        )


def _require_suitable(context: Context, options: ReplicatedOptions, takes_all: bool) -> None:
    if options.samples and options.is_certified and not (takes_all or options.has_target):
        context.require_sample_fits(options.samples)
    if options.regret:
        require_regret_possible(context, takes_all)
    if isinstance(context.form.risk, MeanExcessProbability) and not takes_all:
        raise UnsupportedError(
            "ExcessProbability needs few enough outcomes to solve them all. Use sd_ef on a sample, "
            "or CVaR, SemiDeviation or ExpectedExcess."
        )
    if options.scheme == "rm_asd" and not (takes_all and context.form.has_integer_recourse):
        raise UnsupportedError("rm_asd needs integer recourse and few outcomes. Leave out scheme.")
