"""The `ef` method: mpi-sppy's extensive form."""

import math
from typing import Any

from pyomo.opt import SolverFactory, TerminationCondition

from pyomo_sd.engine.context import Context
from pyomo_sd.methods.finding import Finding, as_estimate, certain
from pyomo_sd.methods.options import PeerOptions
from pyomo_sd.peers.sample import Sample
from pyomo_sd.peers.session import options_for, quietly, solver_for
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.errors import NumericalError
from pyomo_sd.program.solution import Details, Status
from pyomo_sd.runtime.budget import Budget

_GAPS = (1e-6, 1e-4)
_STATUSES: dict[Any, Status] = {
    TerminationCondition.optimal: "converged",
    TerminationCondition.maxTimeLimit: "time_limit",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
}
_UNEVALUATED = "A decision with integer recourse is not evaluated outside its own sample."


def search(context: Context, options: PeerOptions) -> Finding:
    program, budget = context.form.program, context.run.budget
    solver, sample = solver_for(program, options.solver), Sample(context, options, _GAPS)
    with quietly(solver):
        from mpisppy.utils import sputils

        whole = sputils.create_EF(sample.names, sample.create, suppress_warnings=True)
        context.run.progress.activity(f"solving {len(sample.names):,} scenarios with {solver}")
        relative = options.gap or (0.0 if options.has_target else sample.default_gap)
        ending, sides, is_loaded = _solved(whole, solver, options_for(solver, relative), budget)
    status = _STATUSES.get(ending)
    if status not in ("converged", "time_limit"):
        if not program.second.integer.any():
            sample.explain(f"{solver} ended on these scenarios with {ending}")
        if status == "infeasible" or (status and sample.is_whole):
            return Finding(status, notes=(f"That is the verdict of {solver}.",))
        raise NumericalError(f"{solver} ended with {ending}. Look for a missing bound.")
    if not is_loaded:
        return Finding(status, notes=(f"{solver} stopped before it had any decision.",))
    value = sample.cost(whole.EF_Obj(), math.inf)
    is_linear = not (program.first.integer.any() or program.second.integer.any())
    lower = sample.cost(sides[program.maximize], -math.inf)
    if is_linear:  # a simplex method that is cut short has no bound
        lower = value if status == "converged" else -math.inf
    point = sample.point_in(getattr(whole, sample.names[0], whole))
    if program.second.integer.any():
        return _with_integer_recourse(context, sample, status, point, (lower, value))
    return sample.finding(status, point, lower)


def _solved(
    whole: Any, name: str, options: dict[str, float], budget: Budget
) -> tuple[Any, tuple[Any, Any], bool]:
    """How it ended, the solver's lower and upper bound, and whether there is a solution."""
    from mpisppy.utils import sputils

    solver = SolverFactory(name)
    for option, value in options.items():
        solver.options[option] = value
    if sputils.is_persistent(solver):
        solver.set_instance(whole)
    budget.check()
    limit = {"timelimit": max(budget.remaining, 0.01)} if math.isfinite(budget.remaining) else {}
    results = solver.solve(whole, load_solutions=False, **limit)
    ending, problem = results.solver.termination_condition, results.problem
    sides = problem.lower_bound, problem.upper_bound
    if is_loaded := not sputils.not_good_enough_results(results):
        whole.solutions.load_from(results)
    return ending, sides, is_loaded


def _with_integer_recourse(
    context: Context, sample: Sample, status: Status, point: Floats, sides: tuple[float, float]
) -> Finding:
    """The engine would relax the second stage, so only the solver's own figures count."""
    point = context.region.lattice.rounded(context.region.point(point[1:]))
    lower, details = certain(min(sides)), Details(samples=len(sample.names))
    if sample.is_whole:
        return Finding(status, point, lower, certain(sides[1]), details)
    return Finding(status, point, lower and as_estimate(lower), None, details, (_UNEVALUATED,))
