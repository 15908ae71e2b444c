"""What a method finds, in the engine's units, and how that becomes a `Solution`."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.crossing import uncrossed
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.methods.options import CommonOptions, risk_label
from pyomo_sd.methods.spread import histogram, ranges
from pyomo_sd.presolve.reduction import Postsolve
from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.results.solution import (
    Bound,
    Decision,
    Details,
    Milestone,
    Solution,
    Status,
    Training,
)
from pyomo_sd.runtime.run import Run

_OTHER_SENSE = (
    "The core file has no OBJSENSE, so it was minimised. If it is meant to be maximised, "
    "read it with sense='maximize' or --sense maximize."
)


@dataclass(frozen=True)
class MethodResult:
    """What a method's search returns. The engine minimises, so `upper` is the cost of `point`."""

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
    policy: Any = None
    training: Training | None = None  # in the user's units
    is_stalled: bool = False  # whether only rounding error can have kept it from converging
    default_gap: float = 1e-6  # the share that the method aimed for, if the user gave no target


def solution_of(
    name: str,
    result: MethodResult,
    form: StandardForm,
    options: CommonOptions,
    run: Run,
    postsolve: Postsolve,
) -> Solution:
    lower, upper = user_sides(result.lower, result.upper, form)
    may_be_maximised = result.status == "unbounded" and form.program.linear_model.is_sense_assumed
    return Solution(
        method=name,
        status=result.status,
        sense=form.program.sense,
        confidence=options.confidence,
        decision=Decision({} if result.point is None else postsolve(form.decision(result.point))),
        lower=lower,
        upper=upper,
        seed=options.seed,
        seconds=run.budget.seconds,
        details=result.details,
        notes=result.notes + (_OTHER_SENSE,) * may_be_maximised,
        regret=difference(result.regret, form),
        history=tuple(Milestone(k, *user_sides(low, up, form)) for k, low, up in result.history),
        histogram=histogram(form, result.point, result.costs),
        ranges=ranges(form, result.replicated, postsolve),
        risk=risk_label(options),
        training=result.training,
        policy=result.policy,
    )


def without_decision(
    name: str, status: Status, sense: Sense, options: CommonOptions, run: Run
) -> Solution:
    known = (name, status, sense, options.confidence, Decision(), None, None, options.seed)
    advice = "Building the problem and finding a start took all the time. Raise time_limit."
    notes = ("The run stopped before any decision.", *[advice] * (status == "time_limit"))
    return Solution(*known, run.budget.seconds, notes=notes)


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
    """The lower and the upper bound in the user's units, swapped for a user who maximises."""
    lower, upper = in_user_units(lower, form), in_user_units(upper, form)
    return (upper, lower) if form.program.maximize else (lower, upper)


def certain(value: float) -> Bound | None:
    """A value as a deterministic bound. None if it is infinite."""
    return Bound(value, 0.0, "deterministic") if math.isfinite(value) else None


def as_estimate(bound: Bound) -> Bound:
    return dataclasses.replace(bound, kind="estimate")


def certain_sides(
    lower: float, upper: float, form: StandardForm
) -> tuple[Bound | None, Bound | None]:
    """Two deterministic bounds. Raises `NumericalError` if they cross."""
    return certain(uncrossed(lower, upper, form.units.negligible_cost)), certain(upper)


def evaluation_details(costs: Costs | None, **more: Any) -> Details:
    """The size of an evaluation and the share of it that had no recourse, with other details."""
    if costs is None:
        return Details(**more)
    return Details(
        evaluation_samples=costs.samples, infeasible_share=costs.infeasible_share, **more
    )
