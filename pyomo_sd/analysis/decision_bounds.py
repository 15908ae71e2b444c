"""Deterministic bounds on the expected objective of a given decision."""

import dataclasses
from collections.abc import Mapping

from pyomo_sd.analysis.given import decision_values
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.diagnosis import conflict
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.method import shortfall_notes
from pyomo_sd.methods.bounding.options import BoundingOptions, user_bound_notes
from pyomo_sd.methods.bounding.refinement import NoRecourse
from pyomo_sd.methods.bounding.restriction import with_restrictions
from pyomo_sd.methods.bounding.rounds import Round
from pyomo_sd.methods.bounding.stopping import target
from pyomo_sd.methods.identity import begin
from pyomo_sd.methods.result import certain_sides, user_sides
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.evaluation import Evaluation
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams


def bound_decision(
    program: TwoStageProgram, decision: Mapping[str, float], options: BoundingOptions, run: Run
) -> Evaluation:
    streams = Streams(program.distribution, options.sampling, options.seed)
    form = centred_form(program, streams)
    point = form.point(decision_values(program.first, decision))
    begin("evaluate by bounding", program, options, run)
    run.worker_pool.agree(digest(point))
    found = Evaluation(
        "infeasible", program.sense, options.confidence, options.seed, infeasible_share=None
    )
    try:
        found = _enclosed(Context(form, streams, run), point, options, found)
    except Unbounded:
        found = dataclasses.replace(found, status="unbounded")
    except (NoRecourse, Infeasible) as failure:
        why = conflict(form, streams, failure.args, point) if failure.args else ""
        found = dataclasses.replace(found, notes=(why,) if why else ())
    return dataclasses.replace(found, seconds=run.budget.seconds)


def _enclosed(
    context: Context, point: Floats, options: BoundingOptions, blank: Evaluation
) -> Evaluation:
    blocks = Blocks(context, options)
    status, best = _narrowed(context, blocks, point, options)
    sides = certain_sides(best.lower, best.upper, context.form)
    notes = shortfall_notes(blocks, best, status)
    lower, upper = user_sides(sides[0], sides[1], context.form)
    middle = (
        lower
        and upper
        and Bound((lower.value + upper.value) / 2, (upper.value - lower.value) / 2, "estimate")
    )
    share = None if sides[1] is None else 0.0
    return dataclasses.replace(
        blank,
        status=status,
        objective=middle,
        lower=lower,
        upper=upper,
        infeasible_share=share,
        notes=notes + user_bound_notes(options),
    )


def _narrowed(
    context: Context, blocks: Blocks, point: Floats, options: BoundingOptions
) -> tuple[Status, Round]:
    best = Round(point=point)
    context.run.budget.wind_up()
    try:
        for latest in with_restrictions(context, blocks, options, point):
            best = latest
    except Stopped as stop:
        return stop.status, best
    wanted = target(context, options, min(best.lower, best.upper, key=abs))
    return "converged" if best.upper - best.lower <= wanted else "iteration_limit", best
