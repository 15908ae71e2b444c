"""How to sample, what safety costs, and whether modelling the uncertainty was worth it."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from pyomo_sd.analysis import optimum
from pyomo_sd.analysis.frontier import FrontierOptions, trace_frontier
from pyomo_sd.analysis.given import decision_values, presolved_for
from pyomo_sd.analysis.information import InformationOptions, value_information
from pyomo_sd.analysis.study import StudyOptions, run_study
from pyomo_sd.api.calls import decision_by_name, limited_run, merged_options
from pyomo_sd.api.registry import require
from pyomo_sd.api.solving import solve
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import ModelError, OptionError
from pyomo_sd.methods.abilities import ANY_RECOURSE, Abilities
from pyomo_sd.methods.identity import begin
from pyomo_sd.methods.option_rules import RISK
from pyomo_sd.methods.options import CommonOptions, parse_options
from pyomo_sd.modeling.problem import Result, sense_of, with_program
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.risk import Risk
from pyomo_sd.results.comparison import Information, Study
from pyomo_sd.results.frontier import Frontier
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.ranks import on_all_ranks
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

_SOLVED_TO_OPTIMALITY = dataclasses.replace(ANY_RECOURSE, own_obstacle=optimum.obstacle)


@on_all_ranks
def value_of_information(
    problem: Any, decision: Any = None, *, tee: bool = False, **options: Any
) -> Information:
    """The values of the stochastic solution and of perfect information, with intervals.

    A good `decision` makes them narrower. Without one, SAA finds it, in up to half of the time.
    """
    given = merged_options(options)
    parsed, started = parse_options(InformationOptions, given), time.monotonic()
    if decision is None:
        check = partial(require, _SOLVED_TO_OPTIMALITY, analysis="value_of_information")
        with contextlib.suppress(Stopped), limited_run(parsed, False) as run:
            with_program(problem, run, check)
        half = parsed.time_limit and parsed.time_limit / 2
        decision = solve(
            problem, "saa", tee=tee, load_solutions=False, **given | {"time_limit": half}
        )
    if isinstance(decision, Solution) and not decision.decision:
        notes = (f"The problem has no decision: {decision.status}.", *decision.notes)
        return Information(decision.sense, parsed.confidence, notes=notes)
    values = decision_by_name(decision)
    if parsed.time_limit is not None:
        left = max(parsed.time_limit - (time.monotonic() - started), 0.0)
        parsed = dataclasses.replace(parsed, time_limit=left)
    return _information(problem, values, parsed, tee)


@on_all_ranks
def study(problem: Any, *, tee: bool = False, **options: Any) -> Study:
    """The perceived and the actual objective of samples, by their `sizes` and `samplings`."""
    if "sampling" in (given := merged_options(options)):
        raise OptionError("A study has no option sampling. Give a list as samplings.")
    parsed = parse_options(StudyOptions, given)

    with limited_run(parsed, tee) as run:
        try:
            return in_context(problem, parsed, run, "study", lambda c: run_study(c, parsed))
        except Stopped as stop:
            known = sense_of(problem, run), parsed.confidence, parsed.replications
            return Study(*known, (), (), stop.status)


@on_all_ranks
def frontier(
    problem: Any, risk: Risk | str, weights: Any = None, *, tee: bool = False, **options: Any
) -> Frontier:
    """The expected objective against the risk, of the best decision for each of some weights.

    By default the weights go from zero to that of `risk`. The user's model is left as it was.
    """
    measure = RISK.checked("risk", risk)
    parsed = parse_options(FrontierOptions, {"weights": weights} | merged_options(options))
    chosen = sorted(parsed.weights or {measure.weight * step / 5 for step in range(6)})
    risks = [dataclasses.replace(measure, weight=weight) for weight in chosen]

    with limited_run(parsed, tee) as run:
        try:
            trace = partial(trace_frontier, risks=risks, options=parsed)
            return in_context(problem, parsed, run, "frontier", trace, ANY_RECOURSE)
        except Stopped as stop:
            known = sense_of(problem, run), parsed.confidence, parsed.seed, str(risks[-1])
            return Frontier(stop.status, *known)


def _information(
    problem: Any, decision: Mapping[str, float], options: InformationOptions, tee: bool
) -> Information:
    def value(context: Context) -> Information:
        context.run.budget.wind_up()
        point = context.form.point(decision_values(context.form.program.first, decision))
        context.run.worker_pool.agree(digest(point))
        return value_information(context, point, options)

    with limited_run(options, tee) as run:
        try:
            return in_context(
                problem, options, run, "value_of_information", value, decisions=[decision]
            )
        except Stopped as stop:
            notes = (f"The run ended too soon ({stop.status}). Give more time, or fewer samples.",)
            return Information(sense_of(problem, run), options.confidence, notes=notes)


def in_context(
    problem: Any,
    options: CommonOptions,
    run: Run,
    who: str,
    work: Callable[[Context], Result],
    abilities: Abilities = _SOLVED_TO_OPTIMALITY,
    decisions: Iterable[Mapping[str, float]] = (),
) -> Result:
    """Do the work on the presolved program, in which the given `decisions` can be costed."""

    def on_program(given: Program) -> Result:
        program = require(abilities, given, who)
        begin(who, program, options, run)
        program = presolved_for(program, decisions)
        streams = Streams(program.distribution, options.sampling, options.seed)
        try:
            return work(Context(centred_form(program, streams), streams, run))
        except (Infeasible, Unbounded) as verdict:
            kind = type(verdict).__name__.lower()
            raise ModelError(
                f"The problem or a sample of it is {kind}. Solve it to see why."
            ) from None

    return with_program(problem, run, on_program)
