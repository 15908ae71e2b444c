"""The caveats that go with a result: on feasibility, on a risk's tail, and on rounding error."""

import dataclasses

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.completeness import recourse_is_assured
from pyomo_sd.engine.forms.precision import blur
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.methods.result import MethodResult, as_estimate
from pyomo_sd.results.solution import Bound

_VISIBLE_BLUR, _RUINOUS_BLUR = 1e-5, 1e-3
NO_LIMIT = "The objective improves without limit. Look for a missing bound or constraint."
_REALISTIC = "Replace any huge penalty or bound by a realistic one."
_BLURRED = f"The costs span so many orders of magnitude that no bound is certain. {_REALISTIC}"


def precision_notes(context: Context, cost: Bound) -> tuple[str, ...]:
    return (_BLURRED,) * (_blur(context.form, cost, context.oracle.tolerance) > _VISIBLE_BLUR)


def tail_notes(context: Context, *bounds: Bound | None) -> tuple[str, ...]:
    """A note if a bound became an estimate since too few outcomes fell in the risk's tail."""
    least = context.form.risk.least_samples
    if least == 1 or not any(one and one.kind == "estimate" for one in bounds):
        return ()
    return (f"Too few outcomes fall in the risk's tail for a bound. It takes {least:,} in all.",)


def with_rounding_caveat(
    result: MethodResult, form: StandardForm, tolerance: float
) -> MethodResult:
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
    """The share of a cost that may be rounding error, which a much wider interval hides."""
    return blur(form, abs(cost.value) + 1e4 * cost.half_width, tolerance)


def feasibility_notes(context: Context, point: Floats) -> tuple[str, ...]:
    """A note if the decision's recourse is known to exist only in the outcomes drawn."""
    with context.run.budget.suspended():
        if recourse_is_assured(context, point):
            return ()
    return ("That a feasible recourse exists was shown only for the outcomes seen.",)


def with_notes(result: MethodResult, context: Context) -> MethodResult:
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
    return with_rounding_caveat(noted, context.form, context.oracle.tolerance)
