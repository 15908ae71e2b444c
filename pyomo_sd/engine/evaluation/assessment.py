"""Evaluating a decision when time may run out, or fresh outcomes may find it infeasible."""

import contextlib

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.evaluation.expected_costs import (
    KEPT_BY_DEFAULT,
    batch_size,
    default_samples,
    expected_costs,
    sampled_costs,
)
from pyomo_sd.engine.exact.integer_recourse import exclusion
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.results.solution import Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose

REPAIRS = 8


def assess(
    context: Context, point: Floats, samples: int | None, *key: int, kept: int = KEPT_BY_DEFAULT
) -> tuple[Status, Costs | None]:
    """The point's costs: exact if the outcomes are few, from a smaller sample if time runs out."""
    try:
        return "converged", expected_costs(context, point, samples, *key, kept=kept)
    except Stopped as stop:
        context.run.budget.wind_up()
        size = batch_size(samples or default_samples(context))
        return stop.status, next(iter(costs_in_time(context, [point], size, *key)), None)


def assess_and_repair(
    context: Context, point: Floats, samples: int | None, status: Status
) -> tuple[Status, Floats, Costs | None]:
    """A decision that fresh outcomes find infeasible moves to the nearest one that they allow."""
    for attempt in range(REPAIRS + 1):
        with context.run.budget.suspended():
            point = context.region.nearest_decision(point)
        ending, costs = assess(context, point, samples, Purpose.EVALUATION, attempt)
        if ending != "converged":
            return ending, point, costs
        if not (costs and costs.failures):
            return status, point, costs
        with context.run.budget.suspended():
            learn_from_failures(context, point, costs)
    return "sample_limit", point, costs


def costs_in_time(
    context: Context,
    points: list[Floats],
    most: int,
    *key: int,
    last_scoring_risk: RiskMeasure | None = None,
) -> list[Costs]:
    """The largest of ever larger evaluations that finishes in time; empty if none does."""
    results: list[Costs] = []
    with contextlib.suppress(Stopped):
        for size in _growing_sizes(most):
            results = sampled_costs(
                context, points, size, *key, size, last_scoring_risk=last_scoring_risk
            )
    return results


def _growing_sizes(most: int) -> list[int]:
    return [*(4**power for power in range(12) if 4**power < most), most]


def learn_from_failures(context: Context, point: Floats, costs: Costs) -> None:
    """Add feasibility cuts for outcomes at which the point had no recourse."""
    deviations = np.vstack(costs.failures)
    is_cut = context.rule_out(point, *context.oracle.solve(point, deviations), deviations)
    if context.form.has_integer_recourse and not is_cut:
        exclusion.rule_out(context, point, deviations[0])
