"""The `lshaped` method: mpi-sppy's own L-shaped method, there to be compared with."""

import contextlib
import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyomo.opt import SolverFactory

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.start import conclusive_point
from pyomo_sd.errors import NumericalError, UnsupportedError
from pyomo_sd.methods.abilities import CONTINUOUS_RECOURSE
from pyomo_sd.methods.checking import stalled
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.options import IteratingOptions
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.peers.early import with_early_decision
from pyomo_sd.peers.options import PeerOptions
from pyomo_sd.peers.sample import Sample
from pyomo_sd.peers.session import heeding, own_rank, quietly, registered, solver_for
from pyomo_sd.problem.two_stage import Place, TwoStageProgram
from pyomo_sd.results.solution import Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.formula import is_random

_GAPS = (1e-6, 1e-3)
_ITERATIONS = 1000


@dataclass(frozen=True)
class LShapedOptions(PeerOptions, IteratingOptions):
    pass


def obstacle(program: TwoStageProgram) -> str | None:
    """What mpi-sppy's L-shaped method cannot take. It reads the first stage from one scenario."""
    if importlib.util.find_spec("mpi4py") is None:
        return "any problem until mpi4py is installed, as the extra pyomo-sd[mpi] does"
    model = program.linear_model
    for name, row in model.rows.items():
        if model.stage_of(row) > 1 and all(model.columns[x].stage == 1 for x in row.coefficients):
            return f"{name}, a random constraint on the first stage alone"
    for name in model.first_stage:
        if is_random(model.columns[name].lower) or is_random(model.columns[name].upper):
            return f"the random bound of the first-stage variable {name}"
    return None


def search(context: Context, options: LShapedOptions) -> MethodResult:
    program = context.form.program
    if str(options.solver).startswith("appsi_"):  # Pyomo's generator of cuts cannot read its duals
        raise UnsupportedError(f"sd_lshaped cannot work with {options.solver}. Leave out solver.")
    solver = solver_for(program, options.solver or "highs", context.run.budget)
    sample = Sample(context, options, _GAPS)
    return with_early_decision(context, sample, partial(_solve, context, options, sample, solver))


def _solve(context: Context, options: LShapedOptions, sample: Sample, solver: str) -> MethodResult:
    watch, most = _Watch(context, sample), options.iterations or _ITERATIONS
    settings = {
        "sp_solver": solver,
        "max_iter": most,
        "verbose": False,
    }
    status: Status = "iteration_limit"
    try:
        with quietly(solver, context.run.budget), watch.root_solver(solver) as root:
            from mpisppy.opt.lshaped import LShapedMethod

            # It would count the constant once more for every scenario.
            create = partial(sample.create, with_constant=False)
            method = LShapedMethod(
                settings | {"root_solver": root}, sample.names, create, mpicomm=own_rank()
            )
            method.create_subproblem = partial(watch.subproblem, method.create_subproblem)
            method.lshaped_algorithm(converger=watch.start)
            status = "converged" if watch.is_converged() else status
    except Stopped as stop:
        if watch.inner.point is None:
            raise
        status = stop.status
    except NumericalError:
        conclusive_point(context)  # which gives the verdict on an infeasible or unbounded problem
        raise
    if watch.inner.point is None:
        sample.explain("mpi-sppy's L-shaped method found no feasible decision")
    if status == "iteration_limit" and not math.isfinite(watch.outer):
        conclusive_point(context)  # mpi-sppy gives up in silence on an unbounded problem
    lower = sample.confirmed(watch.outer, watch.inner.point)
    if status == "iteration_limit" and watch.iterations < most:
        # It sees no cut to add, so more iterations would not help.
        return stalled(sample.result("converged", watch.inner.point, lower, watch.iterations))
    return sample.result(status, watch.inner.point, lower, watch.iterations)


class _Watch:
    """A converger for mpi-sppy, which otherwise has no inner bound and no time limit."""

    def __init__(self, context: Context, sample: Sample) -> None:
        self._context, self._sample = context, sample
        self.inner = sample_solver(context, sample.deviations, sample.weights)
        self.outer, self.iterations = -math.inf, 0

    def start(self, method: Any, *ranks: int) -> "_Watch":
        self._method = method
        return self

    def subproblem(self, create: Callable[..., Any], scenario_name: str) -> Any:
        """As `create` makes it. From now on the clock is read before each subproblem's solve."""
        self._context.run.budget.check()
        for solver in self._method.root.bender.subproblem_solvers[-1:]:
            heeding(solver, self._context.run.budget, is_linear=True)
        return create(scenario_name)

    def root_solver(self, name: str) -> contextlib.AbstractContextManager[str]:
        """mpi-sppy takes only a name for it."""
        is_linear = not self._context.form.program.first.integer.any()
        return registered(heeding(SolverFactory(name), self._context.run.budget, is_linear))

    def convergence_value(self) -> None:
        """mpi-sppy calls this, and ignores what it returns."""

    def is_converged(self) -> bool:
        context, method = self._context, self._method
        constant = context.form.program.constant / context.form.units.cost
        self.outer = max(self.outer, self._sample.rescaling.cost(method._LShaped_bound) + constant)
        self.iterations = method.iter + 1
        with contextlib.nullcontext() if context.is_large else context.run.budget.suspended():
            self.inner.evaluate(context.region.nearest_decision(self._sample.point_in(method.root)))
        if self.inner.value - self.outer <= self._sample.allowed_gap(self.inner.value):
            return True
        context.run.budget.check()
        return False


METHOD = Method(
    name="lshaped",
    solver="sd_lshaped",
    summary="mpi-sppy's L-shaped method",
    options=LShapedOptions,
    search=search,
    abilities=replace(
        CONTINUOUS_RECOURSE,
        random=frozenset(Place) - {Place.CONSTANT, Place.FIRST_COST},
        own_obstacle=obstacle,
    ),
)
