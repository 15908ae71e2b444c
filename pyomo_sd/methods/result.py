"""What a method finds, in the engine's units, and how that becomes a `Solution`."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.diagnosis import conflict, crossed_limits, endless_recourse
from pyomo_sd.engine.evaluation.completeness import recourse_is_assured
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.exact.start import conclusive_point
from pyomo_sd.engine.forms.precision import blur
from pyomo_sd.engine.forms.standard_form import StandardForm, centred_form
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import OptionError, suggestion
from pyomo_sd.methods.options import CommonOptions, risk_label, risk_of
from pyomo_sd.methods.spread import glimpse, histogram, ranges
from pyomo_sd.problem.fingerprint import digest, fingerprint
from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.solution import Bound, Decision, Details, Milestone, Solution, Status
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

_VISIBLE_BLUR, _RUINOUS_BLUR = 1e-5, 1e-3
# A checkpoint is of one value of each of the first. The second have no part in the answer.
_IDENTITY = (
    "method",
    "seed",
    "sampling",
    "risk",
    "certify",
    "rule",
    "dual_bounds",
    "variable_bounds",
)
_INCIDENTAL = ("time_limit", "workers", "checkpoint")
_UNLESS_NOT_WHOLE = "It is infeasible instead if whole numbers cannot meet the constraints."
_OTHER_SENSE = (
    "The core file has no OBJSENSE, so it was minimised. If it is meant to be maximised, "
    "read it with sense='maximize' or --sense maximize."
)
_REALISTIC = "Replace any huge penalty or bound by a realistic one."
_BLURRED = f"The costs span so many orders of magnitude that no bound is certain. {_REALISTIC}"


@dataclass(frozen=True)
class MethodResult:
    """The engine minimises, so `upper` is always the cost of `point`."""

    status: Status
    point: Floats | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    details: Details = dataclasses.field(default_factory=Details)
    notes: tuple[str, ...] = ()
    regret: Bound | None = None
    costs: Costs | None = None  # of `point`, if the method has them
    replicated: tuple[Floats, ...] = ()  # the replications' own decisions
    history: tuple[tuple[int, Bound | None, Bound | None], ...] = ()


def run_two_stage(
    name: str,
    search: Callable[[Context], MethodResult],
    program: TwoStageProgram,
    options: CommonOptions,
    run: Run,
) -> Solution:
    begin(name, program, options, run)
    streams = Streams(program.distribution, options.sampling, options.seed)
    form = centred_form(program, streams).under(risk_of(options))

    def started(context: Context) -> MethodResult:
        context.warm_start = getattr(options, "warmstart", None) or {}
        return search(context)

    return solution_of(name, _search_or_verdict(started, form, streams, run), form, options, run)


def solution_of(
    name: str, result: MethodResult, form: StandardForm, options: CommonOptions, run: Run
) -> Solution:
    lower, upper = user_sides(result.lower, result.upper, form)
    own, spans = form.program.first.own_columns, ranges(form, result.replicated)
    may_be_maximised = result.status == "unbounded" and form.program.linear_model.is_sense_assumed
    return Solution(
        method=name,
        status=result.status,
        sense=form.program.sense,
        confidence=options.confidence,
        decision=Decision() if result.point is None else form.own_decision(result.point),
        lower=lower,
        upper=upper,
        seed=options.seed,
        seconds=run.budget.seconds,
        details=result.details,
        notes=result.notes + (_OTHER_SENSE,) * may_be_maximised,
        regret=difference(result.regret, form),
        history=tuple(Milestone(k, *user_sides(low, up, form)) for k, low, up in result.history),
        histogram=histogram(form, result.point, result.costs),
        ranges={name: spans[name] for name in own if name in spans},
        risk=risk_label(options),
    )


def begin(name: str, program: TwoStageProgram, options: CommonOptions, run: Run) -> None:
    """Check that the other ranks, and the checkpoint, are for this run."""
    _require_first_stage(getattr(options, "warmstart", None) or {}, program.first.columns)
    if run.worker_pool.is_copied and not run.journal.is_on:
        return
    if run.journal.is_on and not program.distribution.is_repeatable:
        raise OptionError("checkpoint needs a sampler to draw from the rng that it is given alone.")
    given = {"method": name} | {k: v for k, v in vars(options).items() if k not in _INCIDENTAL}
    given["risk"] = risk_label(options)
    if not given.get("warmstart"):  # checkpoints from before this option have the same goal
        given.pop("warmstart", None)
    identity = {key: given.pop(key) for key in _IDENTITY if key in given}
    problem = fingerprint(program)
    run.worker_pool.agree(digest(problem, identity, given))
    run.journal.begin(problem, identity, given)


def _require_first_stage(start: dict[str, float], columns: tuple[str, ...]) -> None:
    for name in sorted(map(str, start.keys() - set(columns))):
        hint = suggestion(name, columns)
        raise OptionError(f"warmstart names {name!r}, which is no first-stage variable.{hint}")


def without_decision(
    name: str, status: Status, sense: Sense, options: CommonOptions, run: Run
) -> Solution:
    known = (name, status, sense, options.confidence, Decision(), None, None, options.seed)
    return Solution(*known, run.budget.seconds, notes=("The run stopped before any decision.",))


def in_user_units(bound: Bound | None, form: StandardForm) -> Bound | None:
    if bound is None:
        return None
    unit = form.units.cost
    return Bound(float(bound.value * unit + 0.0), float(bound.half_width * abs(unit)), bound.kind)


def difference(bound: Bound | None, form: StandardForm) -> Bound | None:
    """By how much one cost is worse than another, which has the same sign in either sense."""
    found = in_user_units(bound, form)
    if found is None or not form.program.maximize:
        return found
    return dataclasses.replace(found, value=0.0 - found.value)


def user_sides(
    lower: Bound | None, upper: Bound | None, form: StandardForm
) -> tuple[Bound | None, Bound | None]:
    """The engine minimises, so the two swap for a user who maximises."""
    lower, upper = in_user_units(lower, form), in_user_units(upper, form)
    return (upper, lower) if form.program.maximize else (lower, upper)


def certain(value: float) -> Bound | None:
    return Bound(value, 0.0, "deterministic") if math.isfinite(value) else None


def _search_or_verdict(
    search: Callable[[Context], MethodResult], form: StandardForm, streams: Streams, run: Run
) -> MethodResult:
    context = None
    try:
        try:
            context = Context(form, streams, run)
            found = _with_notes(search(context), context)
            if found.costs is None and found.point is not None and found.upper is not None:
                found = dataclasses.replace(found, costs=glimpse(context, found.point))
            return dataclasses.replace(found, history=tuple(context.history))
        except Unbounded as error:
            why = [endless_recourse(form, streams, outcome) for outcome in error.args]
            # A cost that falls without limit means nothing unless some decision is feasible.
            context = Context(form.without_costs(), streams, run)
            conclusive_point(context)
            seen: tuple[str, ...] = (
                () if context.is_enumerable else ("This verdict rests on a large sample.",)
            )
            advice = "The objective improves without limit. Look for a missing bound or constraint."
            seen += (_UNLESS_NOT_WHOLE,) * bool(form.program.second.integer.any())
            return MethodResult("unbounded", notes=(advice, *why, *seen))
    except Infeasible:
        notes = ("No decision is feasible in every outcome.", _why_infeasible(form, context))
        return MethodResult("infeasible", notes=tuple(filter(None, notes)))


def _why_infeasible(form: StandardForm, context: Context | None) -> str | None:
    if (crossed := crossed_limits(form)) or context is None:
        return crossed
    with context.run.budget.suspended():
        return conflict(context.form, context.streams, context.region.witnesses)


def precision_notes(context: Context, cost: Bound) -> tuple[str, ...]:
    return (_BLURRED,) * (_blur(context.form, cost, context.oracle.tolerance) > _VISIBLE_BLUR)


def tail_notes(context: Context, *bounds: Bound | None) -> tuple[str, ...]:
    """For figures from samples, before any other doubt is cast on them."""
    least = context.form.risk.least_samples
    if least == 1 or not any(one and one.kind == "estimate" for one in bounds):
        return ()
    return (f"Too few outcomes fall in the risk's tail for a bound. It takes {least:,} in all.",)


def with_doubts(result: MethodResult, form: StandardForm, tolerance: float) -> MethodResult:
    """Where rounding could show in the bounds, they become estimates."""
    if result.upper is None or (share := _blur(form, result.upper, tolerance)) <= _VISIBLE_BLUR:
        return result
    is_ruined = result.status == "converged" and share > _RUINOUS_BLUR
    return dataclasses.replace(
        result,
        status="iteration_limit" if is_ruined else result.status,
        lower=result.lower and as_estimate(result.lower),
        upper=as_estimate(result.upper),
        regret=result.regret and as_estimate(result.regret),
        notes=(*result.notes, _BLURRED),
    )


def _blur(form: StandardForm, cost: Bound, tolerance: float) -> float:
    """Rounding does not show beside a half-width that is much wider."""
    return blur(form, abs(cost.value) + 1e4 * cost.half_width, tolerance)


def as_estimate(bound: Bound) -> Bound:
    return dataclasses.replace(bound, kind="estimate")


def feasibility_notes(context: Context, point: Floats) -> tuple[str, ...]:
    """For a decision that had a recourse in every outcome of a sample."""
    with context.run.budget.suspended():
        if recourse_is_assured(context, point):
            return ()
    return ("That a feasible recourse exists was shown only for the outcomes seen.",)


def _with_notes(result: MethodResult, context: Context) -> MethodResult:
    notes, upper = list(result.notes), result.upper
    is_sampled = upper is not None and upper.kind != "deterministic"
    if share := result.details.infeasible_share:
        notes.append(
            f"The decision has no feasible recourse in {100 * share:.3g}% of the outcomes seen, "
            "so it has no expected objective. Add a penalised slack to the hard constraints."
        )
    elif upper is None and not result.notes:
        notes.append("There was no time to evaluate the decision, or to show that it is feasible.")
    elif is_sampled and result.point is not None:
        notes += feasibility_notes(context, result.point)
    notes += tail_notes(context, upper, result.regret)
    if is_sampled and upper is not None and upper.half_width == 0:
        notes.append("All outcomes drawn gave the same objective. Rarer ones may not.")
    if result.status == "iteration_limit" and not result.notes:
        notes.append(f"Rounding error keeps the gap from closing. {_REALISTIC}")
    noted = dataclasses.replace(result, notes=tuple(notes))
    return with_doubts(noted, context.form, context.oracle.tolerance)
