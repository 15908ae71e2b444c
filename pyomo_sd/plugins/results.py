"""A `Solution` as Pyomo's `SolverResults`."""

import math
from collections.abc import Collection
from typing import Any

from pyomo.common.enums import ObjectiveSense
from pyomo.core.base import Block, SymbolMap, Var
from pyomo.opt import Solution as Entry
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_sd.api.loading import SolvedModel
from pyomo_sd.plugins.common import ending
from pyomo_sd.results.solution import Bound, Solution, Status

_ENDINGS: dict[Status, tuple[SolverStatus, TerminationCondition]] = {
    "converged": (SolverStatus.ok, TerminationCondition.optimal),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "sample_limit": (SolverStatus.aborted, TerminationCondition.maxEvaluations),
    "iteration_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
}


def solver_results(solved: SolvedModel, solver: str) -> SolverResults:
    results, solution = SolverResults(), solved.solution
    results.solver.name = solver
    results.solver.status, results.solver.termination_condition = _ENDINGS[solution.status]
    results.solver.termination_message = results.solver.message = ending(solution)
    results.solver.wallclock_time = solution.seconds
    if solved.is_model:
        results.problem.name = solved.problem.name
    results.problem.sense = ObjectiveSense[solution.sense]
    results.problem.number_of_objectives = 1
    results.problem.lower_bound, results.problem.upper_bound = far_ends(solution)
    # SolverResults refuses attributes that it has not declared.
    results.__dict__["sd"] = solution
    return results


def with_values(solved: SolvedModel, solver: str, suffixes: Collection[str]) -> SolverResults:
    """The results for `model.solutions.load_from`, when the model was left unloaded."""
    entry = _entry(solved, solved.prices_or_warnings(sorted(suffixes)))
    results = solver_results(solved, solver)
    if solved.solution.decision:
        results.solution.insert(entry)
    if not all(map(_is_found_by_name, solved.variables)):
        results._smap = SymbolMap()
        results._smap.addSymbols((one, one.name) for one in solved.variables)
        for name in entry.constraint:
            results._smap.addSymbol(solved.problem.model().find_component(name), name)
    return results


def remember(solved: SolvedModel, prices: dict[str, Any]) -> None:
    """Put the loaded solution in `model.solutions`, where `store_to` looks for it."""
    if solved.variables and (kept := getattr(solved.problem, "solutions", None)) is not None:
        kept.clear(clear_symbol_maps=False)
        entry = _entry(solved, solved.suffixes | prices)
        kept.index = kept.add_solution(entry, None, ignore_invalid_labels=True)


def _entry(solved: SolvedModel, prices: dict[str, Any]) -> Any:
    entry, is_optimal = Entry(), solved.solution.status == "converged"
    entry.status = SolutionStatus.optimal if is_optimal else SolutionStatus.stoppedByLimit
    entry._cuid = False
    named = {one.name: value for one, value in solved.variables.items()}
    for name, value in (named if solved.is_model else solved.solution.decision).items():
        entry.variable[name] = {"Value": value}
    for variable, value in prices.get("rc", {}).items():
        entry.variable[variable.name]["Rc"] = value
    for constraint, value in prices.get("dual", {}).items():
        entry.constraint[constraint.name] = {"Dual": value}
    return entry


def _is_found_by_name(variable: Any) -> bool:
    """Whether Pyomo finds this `Var` by name. It looks only in plain, active blocks."""
    block = variable.parent_block()
    while block is not None and block.ctype is Block and block.active:
        block = block.parent_block()
    return block is None and variable.ctype is Var


def far_ends(solution: Solution) -> tuple[float, float]:
    """The outer ends of the lower and the upper interval."""
    return _far_end(solution.lower, -1), _far_end(solution.upper, +1)


def _far_end(bound: Bound | None, direction: int) -> float:
    """An interval's outer end. Infinite for an estimate, since Pyomo's fields carry no label."""
    if bound is None or bound.kind == "estimate":
        return direction * math.inf
    return bound.value + direction * bound.half_width
