"""Running a method: from a program to its context, through its search, to a `Solution`."""

import dataclasses
from functools import partial

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.diagnosis import conflict, crossed_limits, endless_recourse
from pyomo_sd.engine.evaluation.assessment import find_feasible
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.scaling import Scaling
from pyomo_sd.engine.forms.standard_form import StandardForm, centred_form
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.methods.fallback import Attempt, until_checked
from pyomo_sd.methods.loose_rows import with_loose_rows
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.multistage.result import no_plan
from pyomo_sd.methods.notes import with_notes, without_limit
from pyomo_sd.methods.options import CommonOptions, risk_of
from pyomo_sd.methods.result import MethodResult, solution_of
from pyomo_sd.methods.spread import costs_for_histogram
from pyomo_sd.presolve.reduction import Postsolve
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

_DIAGNOSIS_SECONDS = 20.0
_INFEASIBLE = (
    "No decision is feasible in every outcome. Check the data, or allow a shortfall at a cost."
)


def run_two_stage(
    method: Method, program: TwoStageProgram, options: CommonOptions, run: Run, postsolve: Postsolve
) -> Solution:
    attempt = partial(_on_two_stages, method, program, options, run)
    result, form = until_checked(attempt, program, options, run, has_extensive_form=True)
    return solution_of(method.name, with_loose_rows(result, form), form, options, run, postsolve)


def run_on_tree(
    method: Method, program: Program, options: CommonOptions, run: Run, postsolve: Postsolve
) -> Solution:
    is_nested = bool(method.nests_risk and risk_of(options) and program.linear_model.stages > 2)
    attempt = partial(_on_tree, method, program, options, run)
    result, form = until_checked(attempt, program, options, run, has_extensive_form=not is_nested)
    found = solution_of(method.name, with_loose_rows(result, form), form, options, run, postsolve)
    return dataclasses.replace(found, risk=f"nested {found.risk}") if is_nested else found


def _on_two_stages(
    method: Method, program: TwoStageProgram, options: CommonOptions, run: Run, scaling: Scaling
) -> Attempt:
    streams = Streams(program.distribution, options.sampling, options.seed)
    form = centred_form(program, streams, scaling).under(risk_of(options))
    context = None
    try:
        try:
            context = Context(form, streams, run)
            result = _search(method, context, options)
        except Unbounded as error:
            why = [endless_recourse(form, streams, outcome) for outcome in error.args]
            context = Context(form.without_costs(), streams, run)
            is_general = context.is_enumerable or why or context.form.is_bounded_alike
            result = without_limit(*why, is_sampled=not (find_feasible(context) and is_general))
    except Infeasible:
        notes = (_INFEASIBLE, _why_infeasible(form, context))
        result = MethodResult("infeasible", notes=tuple(filter(None, notes)))
    return Attempt(result, form)


def _on_tree(
    method: Method, program: Program, options: CommonOptions, run: Run, scaling: Scaling
) -> Attempt:
    assert method.on_trees is not None
    periods = Periods(program, scaling)
    if not method.on_trees.evaluates_at_end:
        run.budget.wind_up()
    try:
        return Attempt(method.on_trees.search(TreeContext(periods, run), options), periods.form)
    except Infeasible as verdict:
        return Attempt(no_plan(verdict), periods.form)


def _search(method: Method, context: Context, options: CommonOptions) -> MethodResult:
    """The method's result, with its caveats, its history, and costs for a histogram."""
    assert method.search is not None
    context.warm_start = context.journal.received_decision()
    context.warm_start |= getattr(options, "warmstart", None) or {}
    result = with_notes(method.search(context, options), context, options.alpha)
    context.journal.hand_on_decision(result.point)
    if result.costs is None and result.point is not None and result.upper is not None:
        result = dataclasses.replace(result, costs=costs_for_histogram(context, result.point))
    return dataclasses.replace(result, history=tuple(context.history))


def _why_infeasible(form: StandardForm, context: Context | None) -> str | None:
    if (crossed := crossed_limits(form)) or context is None:
        return crossed
    seconds = min(max(context.run.budget.remaining, 0.0) + 0.5, _DIAGNOSIS_SECONDS)
    outcomes = list({one.tobytes(): one for one in context.region.witnesses}.values())
    with context.run.budget.suspended():
        return conflict(context.form, context.streams, outcomes, seconds=seconds)
