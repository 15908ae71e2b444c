"""The `ef` method: our own extensive form for HiGHS, and mpi-sppy's for a solver that is named."""

import math
import threading
from functools import partial
from typing import Any

import numpy as np
from pyomo.opt import SolverFactory, TerminationCondition

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.extensive_form import decision_in, extensive_form_of, nonzeros
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.forms.risk_measures import EXPECTATION
from pyomo_sd.engine.solvers.milp import Unfinished
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import NumericalError, UnsupportedError
from pyomo_sd.methods.abilities import ANY_RECOURSE, OnTrees
from pyomo_sd.methods.checking import stalled_if_open
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.multistage.result import on_tree
from pyomo_sd.methods.options import risk_of
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.methods.trees.extensive import GAPS, solve_tree
from pyomo_sd.methods.trees.generators import tree_for
from pyomo_sd.modeling.mpisppy.tree_scenarios import TreeCreator, leaf_builder
from pyomo_sd.peers.early import with_early_decision
from pyomo_sd.peers.options import EfOptions
from pyomo_sd.peers.rescaling import Rescaling
from pyomo_sd.peers.sample import Sample
from pyomo_sd.peers.session import is_highs, options_for, quietly, solver_for
from pyomo_sd.results.solution import Status
from pyomo_sd.runtime.budget import Budget, Stopped

_PYOMO_SECONDS = 2e-5  # for each nonzero
_STATUSES: dict[Any, Status] = {
    TerminationCondition.optimal: "converged",
    TerminationCondition.maxTimeLimit: "time_limit",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
}


def search(context: Context, options: EfOptions) -> MethodResult:
    _require_no_solver(options)
    sample = Sample(context, options, GAPS)
    solve = _from_arrays if _takes_arrays(context, options, sample) else _from_models
    return with_early_decision(context, sample, partial(solve, context, options, sample))


def _takes_arrays(context: Context, options: EfOptions, sample: Sample) -> bool:
    """For HiGHS, unless it is named, the problem is linear, and Pyomo is quick to pass it on.

    Nothing can stop Pyomo while it does that, and it would capture what other threads print.
    """
    form = context.form
    is_linear = not (form.program.first.integer.any() or form.has_integer_recourse)
    is_plain = is_linear and form.risk is EXPECTATION and form.curvature is None
    is_plain = is_plain and threading.current_thread() is threading.main_thread()
    seconds = _PYOMO_SECONDS * nonzeros(context, len(sample.names))
    is_quick = is_plain and seconds <= context.run.budget.remaining / 10
    return options.solver is None or (is_highs(options.solver) and not is_quick)


def _from_models(context: Context, options: EfOptions, sample: Sample) -> MethodResult:
    """Solve mpi-sppy's extensive form."""
    program, budget = context.form.program, context.run.budget
    is_linear = not (program.first.integer.any() or program.second.integer.any())
    solver = solver_for(program, options.solver, budget)
    with quietly(solver, budget):
        from mpisppy.utils import sputils

        extensive = sputils.create_EF(sample.names, sample.create, suppress_warnings=True)
        context.run.progress.activity(f"solving {len(sample.names):,} scenarios with {solver}")
        relative = options.gap or (0.0 if options.has_target else sample.default_gap)
        ending, sides, is_loaded = _solved(extensive, solver, options_for(solver, relative), budget)
    status = _STATUSES.get(ending)
    if status not in ("converged", "time_limit"):
        return _from_arrays(context, options, sample)  # for a checked verdict, and its reason
    if not is_loaded:
        return MethodResult(status, notes=(f"{solver} stopped before it had any decision.",))
    value = sample.rescaling.cost(extensive.EF_Obj(), math.inf)
    lower = sample.rescaling.cost(sides[program.maximize])
    if is_linear:  # a simplex method that is cut short has no bound
        lower = value if status == "converged" else -math.inf
    point = sample.point_in(getattr(extensive, sample.names[0], extensive))
    if is_linear or context.form.has_big_m:
        lower = sample.confirmed(lower, point)
    return sample.result(status, point, lower)


def _from_arrays(context: Context, options: EfOptions, sample: Sample) -> MethodResult:
    """Solve our own extensive form, which can hold a risk's rows and checks an integer solve."""
    if context.form.curvature is not None:
        return _decomposed(context, sample)
    try:
        extensive = extensive_form_of(context, sample.deviations, sample.weights, context.form.risk)
        found = extensive.solve(context.run.budget, sample.allowed_gap)
    except Unfinished as stop:
        if stop.x is None:
            raise
        return sample.result(stop.status, decision_in(context, stop.x), stop.lower)
    except (Infeasible, Unbounded) as verdict:
        if isinstance(verdict, Unbounded) or not context.form.has_integer_recourse:
            sample.explain("The extensive form of these scenarios has no optimum")
        raise
    result = sample.result("converged", decision_in(context, found.x), found.lower)
    return stalled_if_open(result, extensive, found, sample.allowed_gap(found.value), context.form)


def _decomposed(context: Context, sample: Sample) -> MethodResult:
    """Solve the same scenarios by cuts, since HiGHS is not reliable on a quadratic cost."""
    problem = sample_solver(context, sample.deviations, sample.weights)
    status: Status
    try:
        start = starting_point(context, for_sd=False)
        is_closed = problem.solve(start, lambda solving: sample.allowed_gap(solving.value))
        status = "converged" if is_closed else "iteration_limit"
    except Stopped as stop:
        if problem.point is None:
            raise
        status = stop.status
    except Unbounded:
        sample.explain("These scenarios have no optimum")
    return sample.result(status, problem.incumbent, problem.lower)


def _require_no_solver(options: EfOptions) -> None:
    if not is_highs(options.solver) and risk_of(options):
        raise UnsupportedError("sd_ef solves a risk with HiGHS alone. Leave out solver.")


def search_tree(context: TreeContext, options: EfOptions) -> MethodResult:
    """Solve a scenario tree: HiGHS gets its arrays, and another solver mpi-sppy's model of it."""
    _require_no_solver(options)
    form, tree = context.periods.form, tree_for(context, options)
    needs_fine_tolerances = context.periods.integer.any() or risk_of(options)
    if options.solver is None or (is_highs(options.solver) and needs_fine_tolerances):
        return solve_tree(context, tree, options, options.has_real_outcomes)
    solver = solver_for(form.program, options.solver, context.run.budget)
    problem = context.problem(context.start, tree)
    rescaling = Rescaling(form, problem.milp.zoom)
    creator = TreeCreator(tree, leaf_builder(form.program.linear_model, tree, rescaling.model))
    with quietly(solver, context.run.budget):
        from mpisppy.utils import sputils

        extensive = sputils.create_EF(creator.names, creator, suppress_warnings=True)
        gap = options_for(
            solver, options.gap or (0.0 if options.has_target else GAPS[not tree.is_whole])
        )
        ending, sides, is_loaded = _solved(extensive, solver, gap, context.run.budget)
    if (status := _STATUSES.get(ending)) not in ("converged", "time_limit"):
        return solve_tree(context, tree, options, options.has_real_outcomes)  # for the reason
    if not is_loaded or status is None:
        return MethodResult("time_limit", notes=(f"{solver} stopped before it had any decision.",))
    leaves = [getattr(extensive, name, extensive) for name in creator.names]
    points = [rescaling.values(leaf, context.periods.names[1:]) for leaf in leaves]
    x = problem.columns_of(np.array(points) / context.periods.units[1:])
    milp, budget = problem.milp, context.run.budget
    with budget.overtime():
        found = milp.with_integers_of(x, budget)
        if found is None:
            raise NumericalError(f"The solution of {solver} is not feasible once it is rounded.")
        lower = rescaling.cost(sides[form.program.maximize]) if milp.integer.any() else found.lower
        if milp.integer.any() and form.has_big_m:
            lower = milp.confirmed(lower, budget)
    return on_tree(status, problem, found.x, (lower, found.value))


def _solved(
    extensive: Any, name: str, options: dict[str, float], budget: Budget
) -> tuple[Any, tuple[Any, Any], bool]:
    """How it ended, the solver's lower and upper bound, and whether there is a solution."""
    from mpisppy.utils import sputils

    solver = SolverFactory(name)
    for option, value in options.items():
        solver.options[option] = value
    if sputils.is_persistent(solver):
        solver.set_instance(extensive)
    budget.check()
    limit = {"timelimit": max(budget.remaining, 0.01)} if math.isfinite(budget.remaining) else {}
    results = solver.solve(extensive, load_solutions=False, **limit)
    ending, problem = results.solver.termination_condition, results.problem
    sides = problem.lower_bound, problem.upper_bound
    if is_loaded := not sputils.not_good_enough_results(results):
        extensive.solutions.load_from(results)
    return ending, sides, is_loaded


METHOD = Method(
    name="ef",
    solver="sd_ef",
    summary="The extensive form of all outcomes, of a sample, or of a scenario tree",
    options=EfOptions,
    search=search,
    abilities=ANY_RECOURSE,
    on_trees=OnTrees(search_tree),
)
