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
    is_exact,
    sampled_costs,
)
from pyomo_sd.engine.evaluation.feasibility.verdict import verdict_on
from pyomo_sd.engine.evaluation.thin_tails import stratify_costly_tails
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.integer_recourse import exclusion
from pyomo_sd.engine.exact.start import conclusive_point
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.inference.intervals import share_limit
from pyomo_sd.results.solution import Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose

REPAIRS = 8
# The most searches for the worst outcomes in one repair, and the most of those that are kept.
_SEARCHES, _MOST_WORST = 64, 256
_INTEGER_SAMPLE = 64


def assess(
    context: Context, point: Floats, samples: int | None, *key: int, kept: int = KEPT_BY_DEFAULT
) -> tuple[Status, Costs | None]:
    """The point's costs: exact if the outcomes are few, from a smaller sample if time runs out."""
    try:
        if not is_exact(context, samples):
            stratify_costly_tails(context, point)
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
    """Add feasibility cuts for outcomes at which the point had no recourse, and for worse ones."""
    _cut_off(context, point, np.vstack(costs.failures))
    cut_at_worst_outcomes(context, point)


def cut_at_worst_outcomes(context: Context, point: Floats) -> bool:
    """Add feasibility cuts until the nearest decision has no known failure. Had the point any?"""
    for searches in range(_SEARCHES):
        if not len(failures := verdict_on(context, point).failures):
            return searches > 0
        known = np.vstack([context.worst_outcomes, failures])
        firsts = np.sort(np.unique(known, axis=0, return_index=True)[1])
        context.worst_outcomes = known[firsts[-_MOST_WORST:]]
        _cut_off(context, point, failures)
        if np.array_equal(point, point := context.region.nearest_decision(point)):
            break
    return True


def find_feasible(costless: Context) -> bool:
    """Whether a decision is proven feasible, or only is so in a sample. Raises `Infeasible`."""
    point = conclusive_point(costless)
    for _ in range(REPAIRS):
        if costless.form.has_integer_recourse:
            problem = sample_solver(costless, *_constraining(costless))
            problem.solve(point, lambda solving: 1.0)
            point = problem.incumbent
        if costless.is_enumerable:
            return True
        if not cut_at_worst_outcomes(costless, point):
            break
        point = costless.region.nearest_decision(point)
    return verdict_on(costless, point).is_proven


def _constraining(context: Context) -> tuple[Floats, Floats]:
    """All outcomes, or else a sample and the worst ones; with weights that mean nothing."""
    if context.is_enumerable:
        return context.all_outcomes()
    drawn = context.sample(_INTEGER_SAMPLE, Purpose.CENTRE, 1)[0]
    outcomes = np.vstack([drawn, context.worst_outcomes])
    return outcomes, np.full(len(outcomes), 1 / len(outcomes))


def failure_chance(context: Context, costs: Costs, alpha: float) -> float:
    """An upper limit on the chance of no recourse, which allows for earlier repairs (Clopper and
    Pearson). A weighted sample counts as many outcomes as its heaviest weight would make.
    """
    strata, batches = context.streams.distribution.strata, len(costs.means)
    usual = strata.usual_within(costs.samples // batches)
    rare = strata.probabilities.max(initial=0.0) / max(strata.draws_each(usual), 1)
    count = batches / max(1 / usual, rare) / (2 if context.streams.scheme == "antithetic" else 1)
    return share_limit(costs.infeasible_share, count, alpha / (REPAIRS + 1))


def _cut_off(context: Context, point: Floats, deviations: Floats) -> None:
    is_cut = context.rule_out(point, *context.oracle.solve(point, deviations), deviations)
    if context.form.has_integer_recourse and not is_cut:
        exclusion.rule_out(context, point, deviations[0])
