"""A solved, infeasible or unbounded scenario tree, as a method's result."""

from dataclasses import replace

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.notes import without_limit
from pyomo_sd.methods.result import MethodResult, as_estimate, certain_sides
from pyomo_sd.results.solution import Details, Status

_SAMPLED = (
    "The tree holds only some of the outcomes, so its optimum is an estimate. sd_bounding gives "
    "bounds, and simulate the objective of planning this way."
)


def on_tree(
    status: Status,
    problem: TreeProblem,
    x: Floats | None,
    sides: tuple[float, float],
    iterations: int | None = None,
) -> MethodResult:
    """A solved tree's result. `sides` enclose its optimum, and the second is the cost of `x`."""
    details = Details(samples=problem.tree.sizes[-1], iterations=iterations)
    lower, upper = certain_sides(*sides, problem.form)
    point = None if x is None else x[: 1 + len(problem.root_columns)]
    notes = ("The run stopped before any decision.",) * (x is None)
    if problem.tree.is_whole:
        return MethodResult(status, point, lower, upper, details, notes)
    estimate = upper or lower
    return MethodResult(
        status, point, estimate and as_estimate(estimate), None, details, (*notes, _SAMPLED)
    )


def infeasible(problem: TreeProblem, has_real_outcomes: bool) -> Exception:
    """The error for an infeasible tree. It is no verdict unless the tree's outcomes can occur."""
    why = problem.conflict(problem.milp.region)
    if has_real_outcomes or problem.tree.is_whole:
        return Infeasible(why)
    return UnsupportedError(f"The tree is infeasible, though the problem may not be. {why}")


def no_plan(verdict: Infeasible) -> MethodResult:
    notes = ("No plan is feasible in every outcome.", *filter(None, verdict.args))
    return MethodResult("infeasible", notes=notes)


def unbounded(context: TreeContext, problem: TreeProblem) -> MethodResult:
    extensive, is_whole = problem.milp, problem.tree.is_whole
    try:
        replace(extensive, cost=0 * extensive.cost).solve(context.run.budget)
    except Infeasible:
        raise infeasible(problem, is_whole) from None
    return without_limit(is_sampled=not is_whole)
