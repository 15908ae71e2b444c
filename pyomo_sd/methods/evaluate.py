"""Evaluating a decision that the user supplies."""

import math
import numbers
from collections.abc import Mapping

import numpy as np

from pyomo_sd.engine.context import Context, centred_form
from pyomo_sd.engine.evaluation import (
    DEFAULT_SAMPLES,
    Costs,
    batch_size,
    costs_in_time,
    exact_costs,
    sampled_costs,
)
from pyomo_sd.engine.highs_recourse import Unbounded
from pyomo_sd.methods.finding import in_user_units
from pyomo_sd.methods.options import EvaluationOptions
from pyomo_sd.program.arrays import INFINITE_BOUND, Floats
from pyomo_sd.program.errors import ModelError, some_of, suggestion
from pyomo_sd.program.sampling import Purpose, Streams
from pyomo_sd.program.solution import Evaluation, Status
from pyomo_sd.program.two_stage import Stage, TwoStageProgram
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run

_TOLERANCE = 1e-6


def evaluate_decision(
    program: TwoStageProgram, decision: Mapping[str, float], options: EvaluationOptions, run: Run
) -> Evaluation:
    values = _checked_values(program.first, decision)
    streams = Streams(program.distribution, options.sampling, options.seed)
    form = centred_form(program, streams)
    objective, costs = None, None
    try:
        context = Context(form, streams, run)
        status, costs = assess(
            context, form.point(values), options.samples, Purpose.USER_EVALUATION
        )
        objective = in_user_units(costs.bound(options.alpha, context), form) if costs else None
    except Unbounded:
        status = "unbounded"
    return Evaluation(
        status="infeasible" if costs and costs.failures else status,
        sense=program.sense,
        confidence=options.confidence,
        objective=objective,
        samples=costs.samples if costs else 0,
        infeasible_share=costs.infeasible_share if costs else 0.0,
        seed=options.seed,
        seconds=run.budget.seconds,
    )


def assess(
    context: Context, point: Floats, samples: int | None, *key: int
) -> tuple[Status, Costs | None]:
    """The point's costs: exact if the outcomes are few, from a smaller sample if time runs out."""
    count, size = context.outcome_count, batch_size(samples or DEFAULT_SAMPLES)
    is_exact = context.is_enumerable if samples is None else count is not None and count <= samples
    try:
        if is_exact:
            return "converged", exact_costs(context, point)
        return "converged", sampled_costs(context, [point], size, *key)[0]
    except Stopped as stop:
        context.run.budget.wind_up()
        return stop.status, next(iter(costs_in_time(context, [point], size, *key)), None)


def _checked_values(first: Stage, decision: Mapping[str, float]) -> Floats:
    known = set(first.columns)
    for name, value in decision.items():
        if name not in known:
            hint = suggestion(str(name), known)
            raise ModelError(
                f"The decision names {name!r}, which is no first-stage variable.{hint}"
            )
        if not isinstance(value, numbers.Real) or not math.fabs(value) < INFINITE_BOUND:
            raise ModelError(f"The decision gives {name} the value {value!r}. Give it a number.")
    fixed = {
        n: v for n, v, top in zip(first.columns, first.lower, first.upper, strict=True) if v == top
    }
    given = {**fixed, **decision}
    if missing := [name for name in first.columns if name not in given]:
        raise ModelError(f"The decision has no value for {some_of(missing)}. Give one for each.")
    values = np.array([given[name] for name in first.columns], dtype=float)
    _require_within(first.columns, values, first.lower, first.upper, np.abs(values))
    limits = first.rhs + first.row_lower, first.rhs + first.row_upper
    _require_within(first.rows, first.matrix @ values, *limits, abs(first.matrix) @ np.abs(values))
    return values


def _require_within(
    names: tuple[str, ...], values: Floats, lower: Floats, upper: Floats, sizes: Floats
) -> None:
    excess = np.maximum(lower - values, values - upper) - _TOLERANCE * (1 + sizes)
    if (excess > 0).any():
        k = int(excess.argmax())
        raise ModelError(
            f"The decision puts {names[k]} at {values[k]:.8g}, outside [{lower[k]:.8g}, "
            f"{upper[k]:.8g}]. Only a decision that meets the first stage can be evaluated."
        )
