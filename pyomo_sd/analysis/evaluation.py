"""Evaluating a decision that the user supplies."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_sd.analysis.given import decision_values, presolved_for
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.diagnosis import conflict, crossed_limits
from pyomo_sd.engine.evaluation.assessment import assess
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.evaluation.expected_costs import KEPT_OUTCOMES, outcomes_of
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import OptionError
from pyomo_sd.methods.identity import begin
from pyomo_sd.methods.notes import feasibility_notes, tail_notes
from pyomo_sd.methods.option_rules import (
    EVALUATION_SIZE,
    FLAG,
    REPLICATION_COUNT,
    SAMPLE_SIZE,
    option,
)
from pyomo_sd.methods.options import (
    RiskOptions,
    chosen_columns,
    risk_label,
    risk_of,
    takes_all_outcomes,
)
from pyomo_sd.methods.replicated.regret import regret_of
from pyomo_sd.methods.replicated.schedule import require_regret_possible
from pyomo_sd.methods.result import as_estimate, difference, in_user_units
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.evaluation import Evaluation, Outcomes
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Purpose, Streams

_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


@dataclass(frozen=True)
class EvaluationOptions(RiskOptions):
    samples: int | None = option(None, EVALUATION_SIZE, "the outcomes to try the decision on")
    regret: bool = option(False, FLAG, "also bound how far the decision is from optimal")
    regret_samples: int | None = option(None, SAMPLE_SIZE, "the outcomes in each sample for that")
    replications: int | None = option(None, REPLICATION_COUNT, "the number of those samples")


def evaluate_decision(
    program: TwoStageProgram,
    decision: Mapping[str, float],
    variables: Sequence[str] | None,
    options: EvaluationOptions,
    run: Run,
) -> Evaluation:
    values = decision_values(program.first, decision)
    chosen = chosen_columns(program.first.columns + program.second.columns, variables or ())
    if variables is not None and (options.samples or 0) > KEPT_OUTCOMES:
        raise OptionError(f"Variables are given for at most {KEPT_OUTCOMES:,} samples.")
    if not options.regret and (options.regret_samples or options.replications):
        raise OptionError("regret_samples and replications are for the regret. Give regret=True.")
    begin(f"evaluate {digest(values)}", program, options, run)
    watched = None if variables is None else chosen
    reduced = presolved_for(program, [decision], chosen)
    found = _evaluated(reduced, values, watched, options, run)
    if found.status != "infeasible" or reduced is program:
        return found
    notes: tuple[str, ...] = ()  # which must name the user's own constraints
    with suppress(Stopped):
        again = _evaluated(program, values, None, dataclasses.replace(options, regret=False), run)
        notes = again.notes if again.status == "infeasible" else ()
    return dataclasses.replace(found, notes=notes, seconds=run.budget.seconds)


def _evaluated(
    program: TwoStageProgram,
    values: Floats,
    watched: list[str] | None,
    options: EvaluationOptions,
    run: Run,
) -> Evaluation:
    streams = Streams(program.distribution, options.sampling, options.seed)
    form = centred_form(program, streams).under(risk_of(options))
    blank = Evaluation(
        "converged", program.sense, options.confidence, options.seed, risk=risk_label(options)
    )
    try:
        context, point = Context(form, streams, run), form.point(values)
        if options.regret:
            require_regret_possible(context, takes_all_outcomes(context, options.regret_samples))
        status, costs = assess(
            context, point, options.samples, Purpose.USER_EVALUATION, kept=KEPT_OUTCOMES
        )
        found = dataclasses.replace(blank, status=status)
        with run.budget.suspended():
            if costs:
                found = _summary(found, context, point, costs)
            if costs and watched is not None:
                found = dataclasses.replace(
                    found, outcomes=_outcomes(context, point, costs, watched)
                )
        if options.regret and found.objective is not None:
            found = _with_regret(found, context, point, options)
    except Unbounded:
        found = dataclasses.replace(blank, status="unbounded")
    except Infeasible:
        notes = (crossed_limits(form) or "",)
        found = dataclasses.replace(blank, status="infeasible", infeasible_share=1.0, notes=notes)
    return dataclasses.replace(found, seconds=run.budget.seconds)


def _with_regret(
    found: Evaluation, context: Context, point: Floats, options: EvaluationOptions
) -> Evaluation:
    try:
        bound = regret_of(
            context, point, options.regret_samples, options.replications, options.alpha
        )
    except Stopped as stop:
        return dataclasses.replace(found, status=stop.status)
    if bound is None:
        why = "The regret has no bound: a sample was unbounded, or found the decision infeasible."
        return dataclasses.replace(found, notes=(*found.notes, why))
    notes = tuple(dict.fromkeys(found.notes + tail_notes(context, None, bound)))
    is_estimate = found.objective is not None and found.objective.kind == "estimate"
    bound = as_estimate(bound) if is_estimate else bound
    return dataclasses.replace(found, regret=difference(bound, context.form), notes=notes)


def _summary(found: Evaluation, context: Context, point: Floats, costs: Costs) -> Evaluation:
    form = context.form
    found = dataclasses.replace(
        found, samples=costs.samples, infeasible_share=costs.infeasible_share
    )
    if costs.failures:
        why = conflict(form, context.streams, [costs.failures[0][0]], point)
        chance = feasibility_notes(context, point, costs, 1 - found.confidence) * (not costs.exact)
        return dataclasses.replace(
            found, status="infeasible", notes=(*filter(None, [why]), *chance)
        )
    values, weights = map(np.concatenate, zip(*costs.kept, strict=True))
    objectives = (values + form.first_value(point)) * form.units.cost
    quantiles = np.quantile(objectives, _LEVELS, weights=weights, method="inverted_cdf")
    cost = costs.bound(1 - found.confidence, context)
    assert cost is not None
    unsettled = feasibility_notes(context, point, costs, 1 - found.confidence)
    is_limited = found.status == "converged" and (unsettled or costs.has_heavy_tail(context))
    return dataclasses.replace(
        found,
        status="sample_limit" if is_limited else found.status,
        objective=None if unsettled else in_user_units(cost, form),
        notes=unsettled or tail_notes(context, costs, cost),
        quantiles=dict(zip(_LEVELS, quantiles.tolist(), strict=True)),
        quantile_kind="deterministic"
        if costs.exact and len(values) == costs.samples
        else "estimate",
    )


def _outcomes(context: Context, point: Floats, costs: Costs, chosen: list[str]) -> Outcomes:
    """Solves the same outcomes again, keeping the variables this time."""
    form, program = context.form, context.form.program
    parameters, probabilities, names = _listed(context, costs)
    late = [name for name in chosen if name not in program.first.columns]
    watched = np.array([program.second.columns.index(name) for name in late], np.uint32)
    values, levels = np.empty(len(parameters)), np.empty((len(parameters), len(late)))
    for part in context.oracle.parts(len(parameters)):
        values[part], found = context.oracle.levels(
            point, form.deviations(parameters[part]), watched
        )
        if late:
            levels[part] = found * form.units.recourse[watched]
    variables = {
        name: np.full(len(values), value)
        for name, value in form.decision(point).items()
        if name in chosen
    }
    objectives = (values + form.first_value(point)) * form.units.cost
    return Outcomes(
        probability=probabilities,
        objective=np.where(np.isinf(values), np.nan, objectives),
        parameters=dict(zip(program.distribution.names, parameters.T, strict=True)),
        variables=variables | dict(zip(late, levels.T, strict=True)),
        scenarios=names,
    )


def _listed(context: Context, costs: Costs) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The parameters, probabilities and scenario names; a table in the order it was given."""
    distribution, table = context.streams.distribution, context.streams.distribution.only_table
    if not costs.exact:
        return *outcomes_of(context, costs), ()
    parameters, probabilities = distribution.enumerate(0, costs.samples)
    order = np.argsort(table.given_rows) if table else np.arange(costs.samples)
    names = tuple(table.paths[row][-1] for row in order) if table and table.paths else ()
    return parameters[order], probabilities[order], names
