"""What users can do with any kind of problem."""

import dataclasses
import io
from collections.abc import Mapping
from typing import Any

from pyomo_sd.api.calls import (
    merged_options,
    run_within_limits,
)
from pyomo_sd.api.choice import Choice
from pyomo_sd.api.loading import SolvedModel
from pyomo_sd.methods.option_rules import FLAG
from pyomo_sd.methods.options import (
    CommonOptions,
)
from pyomo_sd.methods.result import without_decision
from pyomo_sd.modeling.problem import sense_of, start_values, with_program
from pyomo_sd.problem.multistage import Program
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.budget import Stopped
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

    def search(program: Program, run: Run) -> Solution:
        read[:] = [program]
        return choice.solve(program, run)

    def work(run: Run) -> Solution:
        try:
            solution = with_program(problem, run, lambda program: search(program, run))
        except Stopped as stop:
            sense = sense_of(problem, run)
            solution = without_decision(choice.name, stop.status, sense, choice.options, run)
        run.journal.save()
        solution = dataclasses.replace(solution, notes=solution.notes + run.journal.notes)
        if tee:
            run.progress.milestone(repr(solution))
        return solution

    return run_within_limits(choice.options, tee, work), choice.options, with_recourse
