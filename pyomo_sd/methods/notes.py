"""The caveats that go with a result: on feasibility, and on a risk's tail."""

import dataclasses

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import failure_chance
from pyomo_sd.engine.evaluation.costs import Costs, is_flat
from pyomo_sd.engine.evaluation.feasibility.verdict import verdict_on
from pyomo_sd.methods.result import MethodResult, as_estimate
from pyomo_sd.results.solution import Bound

_NO_LIMIT = "The objective improves without limit. Look for a missing bound or constraint."
_SAMPLED = "This verdict rests on a sample of the outcomes, and more of them may change it."
_SOFTEN = "Add a penalised slack to the hard constraints"
_HEAVY = (
    "The objective's tail is too heavy for an interval: outcomes beyond those drawn may hold much "
    "of its mean. Truncate the distribution."
)


def without_limit(*why: str, is_sampled: bool) -> MethodResult:
    """The verdict `unbounded`, for a problem that has proved to be feasible and to have a ray."""
    return MethodResult("unbounded", notes=(_NO_LIMIT, *why, *[_SAMPLED] * is_sampled))


def tail_notes(context: Context, costs: Costs | None, *bounds: Bound | None) -> tuple[str, ...]:
    """Why the sample of these costs gave an estimate, if one of the bounds is that."""
    estimates = [one for one in bounds if one and one.kind == "estimate"]
    if not estimates:
        return ()
    if costs and costs.has_heavy_tail(context):
        return (_HEAVY,)
    if is_flat(context, estimates[0].value, estimates[0].half_width):
        return ("All outcomes drawn gave the same objective, so it has no interval.",)
    least = context.form.risk.least_samples
    few = f"Too few outcomes fall in the risk's tail for a bound. It takes {least:,} in all."
    return (few,) * (least > 1)


def feasibility_notes(
    context: Context, point: Floats, costs: Costs, alpha: float
) -> tuple[str, ...]:
    """Why a decision with these costs has no expected objective. Nothing if it has one."""
    if costs.exact:
        share = f"{100 * costs.infeasible_share:.3g}%"
        return (f"The decision has no recourse in {share} of the outcomes.",) * bool(costs.failures)
    if not costs.failures and verdict_on(context, point).is_proven:
        return ()
    chance = (
        f"Its chance of failure is at most {failure_chance(context, costs, alpha):.2g}, "
        f"with {100 * (1 - alpha):g}% confidence."
    )
    if costs.failures:
        return (f"The decision has no recourse in some outcomes. {chance} {_SOFTEN}.",)
    mean = Bound(float(costs.means.mean()) * context.form.units.cost, 0.0, "estimate")
    unsettled = (
        "The decision could not be shown to have a recourse in every outcome, so its objective "
        f"has no bound. {chance} In the outcomes drawn the objective is {mean:.6g}."
    )
    return (f"{unsettled} {_SOFTEN}, or give distributions with a bounded or listed support.",)


def with_notes(result: MethodResult, context: Context, alpha: float) -> MethodResult:
    """A sampled result loses any bound and any verdict that its sample cannot support."""
    notes, upper, costs, status = list(result.notes), result.upper, result.costs, result.status
    doubts: tuple[str, ...] = ()
    if costs is not None and result.point is not None:
        if doubts := feasibility_notes(context, result.point, costs, alpha):
            result, upper = dataclasses.replace(result, upper=None, regret=None), None
            context.history[:] = [(size, lower, None) for size, lower, _ in context.history]
        notes += doubts + tail_notes(context, costs, upper, result.regret)
        if status == "converged" and (doubts or costs.has_heavy_tail(context)):
            regret = result.regret and as_estimate(result.regret)
            result = dataclasses.replace(result, status="sample_limit", regret=regret)
    elif upper is None and not result.notes:
        notes.append("There was no time to evaluate the decision, or to show that it is feasible.")
    return dataclasses.replace(result, notes=tuple(notes))
