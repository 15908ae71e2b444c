"""The function `solve`: check the options, read the problem, choose a method, and run it."""

import io
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_sd.api.calls import limited_run, merged_options
from pyomo_sd.api.choice import Choice
from pyomo_sd.api.loading import SolvedModel
from pyomo_sd.api.registry import require_able
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.identity import begin
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.migration import with_migrated_policy
from pyomo_sd.methods.option_rules import FLAG
from pyomo_sd.methods.options import CommonOptions, risk_of
from pyomo_sd.methods.result import without_decision
from pyomo_sd.methods.running import run_on_tree, run_two_stage
from pyomo_sd.modeling.problem import sense_of, start_values, with_program
from pyomo_sd.presolve.draft import Scope
from pyomo_sd.presolve.pipeline import Presolved, presolve
from pyomo_sd.problem.expectation import THRESHOLD, as_expectation
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.problem.risk import CVaR, ExpectedExcess
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.solution import Decision, Solution
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.checkpoint import Journal
from pyomo_sd.runtime.ranks import on_all_ranks
from pyomo_sd.runtime.run import Run


def solve(
    problem: Any,
    method: str = "auto",
    *,
    tee: bool = False,
    load_solutions: bool = True,
    **options: Any,
) -> Solution:
    """Solve a declared model, `Scenarios`, or what `read_smps` returns.

    The method `auto` chooses one that suits the problem, and `details.choice` says why.
    Unless `load_solutions` is false, a declared model receives the decision, the first stage's
    prices if it imports `dual` or `rc`, and the recourse for its parameters' current values. That
    is one outcome, not the expectation, and `load_recourse=False` leaves it out.
    """
    solved = solve_model(problem, method, tee, options)
    if load_solutions:
        solved.load()
    return solved.solution


def solve_model(
    problem: Any, method: str, tee: bool | io.StringIO, options: Mapping[str, Any]
) -> SolvedModel:
    """Solve, and leave the model as it is."""
    read: list[Program] = []  # which stays on its own MPI rank
    solution, parsed, with_recourse = _solve(problem, method, tee, options, read)
    return SolvedModel(problem, solution, read[-1] if read else None, parsed, with_recourse)


@on_all_ranks
def _solve(
    problem: Any,
    method: str,
    tee: bool | io.StringIO,
    options: Mapping[str, Any],
    read: list[Program],
) -> tuple[Solution, CommonOptions, bool]:
    given = merged_options(options)
    with_recourse = FLAG.checked("load_recourse", given.pop("load_recourse", True))
    choice = Choice(method, given | {"warmstart": start_values(problem, given.get("warmstart"))})

    with limited_run(choice.options, tee) as run:
        try:
            solution = with_program(problem, run, partial(_solve_program, choice, run, read))
        except Stopped as stop:
            sense = sense_of(problem, run)
            solution = without_decision(choice.name, stop.status, sense, choice.options, run)
        run.journal.save()
        solution = replace(solution, notes=solution.notes + run.journal.notes)
        if tee:
            run.progress.milestone(repr(solution))
        return solution, choice.options, with_recourse


def _solve_program(choice: Choice, run: Run, read: list[Program], program: Program) -> Solution:
    read[:] = [program]
    method = choice.settle(program)
    risk = risk_of(options := choice.options)
    if method.reformulates and isinstance(risk, CVaR | ExpectedExcess):
        neutral = replace(options, risk=None)  # type: ignore[call-arg]
        found = _run_method(method, as_expectation(program, risk), neutral, run)
        decision = Decision({k: value for k, value in found.decision.items() if k != THRESHOLD})
        found = replace(found, decision=decision, histogram=None, risk=str(risk))
    else:
        found = _run_method(method, program, options, run)
    return choice.concluded(found)


def _run_method(method: Method, program: Program, options: CommonOptions, run: Run) -> Solution:
    require_able(method, program, options)
    begin(method.name, flat(program), options, run)
    options = with_migrated_policy(options, program)
    presolved = _presolved(method, program, options)
    found = _run_presolved(method, presolved, options, run)
    if presolved.steps and found.status in ("infeasible", "unbounded"):
        return _explained(found, method, program, options, run)
    return found


def _presolved(method: Method, program: Program, options: CommonOptions) -> Presolved:
    if getattr(options, "dual_bounds", None) or getattr(options, "variable_bounds", None):
        return Presolved(program, program)  # they are claims about the rows as they were written
    presolved = presolve(program, Scope(for_policy=method.gives_policy))
    is_harder = presolved.steps and method.obstacle(presolved.program, options)
    return Presolved(program, program) if is_harder else presolved


def _run_presolved(
    method: Method, presolved: Presolved, options: CommonOptions, run: Run
) -> Solution:
    program = presolved.program
    if start := getattr(options, "warmstart", None):
        left = {
            name: value for name, value in start.items() if name in program.linear_model.columns
        }
        options = replace(options, warmstart=left)  # type: ignore[call-arg]
    if method.tree_search(program, options):
        return run_on_tree(method, program, options, run, presolved.postsolve)
    assert isinstance(program, TwoStageProgram)
    return run_two_stage(method, program, options, run, presolved.postsolve)


def _explained(
    verdict: Solution, method: Method, program: Program, options: CommonOptions, run: Run
) -> Solution:
    """A run on the user's own rows, which the notes must name. A checked decision overrules."""
    journal, run.journal = run.journal, Journal()  # its records are of the presolved program
    try:
        again = _run_presolved(method, Presolved(program, program), options, run)
        cost = again.upper if again.sense == "minimize" else again.lower
        is_feasible = cost is not None and cost.kind != "estimate"
        # A decision refutes `infeasible`, and with a bound on the other side, `unbounded`.
        is_refuted = verdict.status == "infeasible" or (again.lower and again.upper)
        if again.status == verdict.status or (is_feasible and is_refuted):
            return again
    except (Stopped, NumericalError):
        pass
    finally:
        run.journal = journal
    return replace(verdict, notes=verdict.notes[:1], seconds=run.budget.seconds)
