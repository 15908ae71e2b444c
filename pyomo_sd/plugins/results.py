"""A `Solution` as Pyomo's `SolverResults`."""

import math

from pyomo.common.enums import ObjectiveSense
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_sd.program.solution import Bound, Solution, Status

_ENDINGS: dict[Status, tuple[SolverStatus, TerminationCondition]] = {
    "converged": (SolverStatus.ok, TerminationCondition.optimal),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "sample_limit": (SolverStatus.aborted, TerminationCondition.maxEvaluations),
    "iteration_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
}


def solver_results(solution: Solution, solver: str, with_values: bool) -> SolverResults:
    """`with_values` is for `model.solutions.load_from`, when the model was left unloaded."""
    results = SolverResults()
    results.solver.name = solver
    results.solver.status, results.solver.termination_condition = _ENDINGS[solution.status]
    results.solver.termination_message = " ".join([f"{solution.status}.", *solution.notes])
    results.solver.wallclock_time = solution.seconds
    results.problem.sense = ObjectiveSense[solution.sense]
    results.problem.number_of_objectives = 1
    results.problem.lower_bound = _far_end(solution.lower, -1)
    results.problem.upper_bound = _far_end(solution.upper, +1)
    if with_values and solution.decision:
        entry = results.solution.add()
        is_optimal = solution.status == "converged"
        entry.status = SolutionStatus.optimal if is_optimal else SolutionStatus.stoppedByLimit
        entry._cuid = False
        for name, value in solution.decision.items():
            entry.variable[name] = {"Value": value}
    # SolverResults refuses attributes that it has not declared.
    results.__dict__["sd"] = solution
    return results


def _far_end(bound: Bound | None, direction: int) -> float:
    """Pyomo's fields carry no label, so an estimate does not go into them."""
    if bound is None or bound.kind == "estimate":
        return direction * math.inf
    return bound.value + direction * bound.half_width
