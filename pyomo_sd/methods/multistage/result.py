"""How a search on a tree becomes a `Solution`."""

from collections.abc import Callable
from dataclasses import replace

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.kernel.state import PRIMAL_TOLERANCE
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.options import CommonOptions
from pyomo_sd.methods.result import (
    MethodResult,
    as_estimate,
    begin,
    certain,
    solution_of,
    with_doubts,
)
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.results.solution import Details, Solution, Status
from pyomo_sd.runtime.run import Run

_SAMPLED = (
    "The tree holds only some of the outcomes, so its optimum is an estimate. sd_bounding gives "
    "bounds, and simulate the objective of planning this way."
)


def run_on_tree(
    name: str,
    search: Callable[[TreeContext], MethodResult],
    program: Program,
    options: CommonOptions,
    run: Run,
) -> Solution:
    begin(name, flat(program), options, run)
    periods = Periods(program)
    run.budget.wind_up()  # no decision is left to evaluate at the end
    try:
        found = search(TreeContext(periods, run))
    except Infeasible as verdict:
        notes = ("No plan is feasible in every outcome.", *filter(None, verdict.args))
        found = MethodResult("infeasible", notes=notes)
    found = with_doubts(found, periods.form, PRIMAL_TOLERANCE)
    return solution_of(name, found, periods.form, options, run)


def on_tree(
    status: Status,
    problem: TreeProblem,
    x: Floats | None,
    sides: tuple[float, float],
    iterations: int | None = None,
) -> MethodResult:
    """`sides` enclose the tree's optimum, and the second is the cost of `x`."""
    details = Details(samples=problem.tree.sizes[-1], iterations=iterations)
    lower, upper = certain(min(sides)), certain(sides[1])
    point = None if x is None else x[: 1 + len(problem.root_columns)]
    notes = ("The run stopped before any decision.",) * (x is None)
    if problem.tree.is_whole:
        return MethodResult(status, point, lower, upper, details, notes)
    estimate = upper or lower
    return MethodResult(
        status, point, estimate and as_estimate(estimate), None, details, (*notes, _SAMPLED)
    )


def infeasible(problem: TreeProblem, has_real_outcomes: bool) -> Exception:
    """A quadrature's or a cell's mean need not be an outcome that can occur."""
    why = problem.conflict(problem.whole.region)
    if has_real_outcomes or problem.tree.is_whole:
        return Infeasible(why)
    return UnsupportedError(f"The tree is infeasible, though the problem may not be. {why}")


def unbounded(context: TreeContext, problem: TreeProblem) -> MethodResult:
    whole, is_whole = problem.whole, problem.tree.is_whole
    try:
        replace(whole, cost=0 * whole.cost).solve(context.run.budget)
    except Infeasible:
        raise infeasible(problem, is_whole) from None
    advice = "The objective improves without limit. Look for a missing bound or constraint."
    sampled = "This verdict is on a tree of only some outcomes. More branches may change it."
    return MethodResult("unbounded", notes=(advice, *[sampled] * (not is_whole)))
