"""A feasible decision found beforehand, for a peer that may reach its time limit with none."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.sample_solver import SampleSolver
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.solvers.milp import Unfinished
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.result import MethodResult, certain
from pyomo_sd.peers.sample import Sample
from pyomo_sd.runtime.budget import Stopped

_SHARE_OF_TIME, _REPAIRS = 0.3, 100
_NOT_ITS_OWN = "The solver had no decision as good by then, so this one is from the start."


def with_early_decision(
    context: Context, sample: Sample, search: Callable[[], MethodResult]
) -> MethodResult:
    """The search's result, or the early decision if it is stopped with nothing better."""
    early = _early(context, sample) if math.isfinite(context.run.budget.remaining) else None
    if early is None or early.point is None:
        return search()
    try:
        found = search()
    except Stopped as stop:
        lower = stop.lower if isinstance(stop, Unfinished) else -math.inf
        found = MethodResult(stop.status, lower=certain(lower) if sample.has_all_outcomes else None)
    if found.status not in ("time_limit", "interrupted"):
        return found
    if sample.has_all_outcomes and not (found.upper and found.upper.value <= early.value):
        own = MethodResult(found.status, early.point, found.lower, certain(early.value))
        return replace(own, notes=(_NOT_ITS_OWN,))
    if found.point is None:
        return replace(sample.result(found.status, early.point, -math.inf), notes=(_NOT_ITS_OWN,))
    return found


def _early(context: Context, sample: Sample) -> SampleSolver:
    """Any verdict is left to the peer, and so is the first stage's region as it was."""
    budget, cuts = context.run.budget, context.region.state()
    solver = sample_solver(context, sample.deviations, sample.weights)
    verdicts = contextlib.suppress(Infeasible, Unbounded, NumericalError)
    with budget.at_most(_SHARE_OF_TIME * budget.remaining), verdicts:
        point = starting_point(context, for_sd=False)
        for _ in range(_REPAIRS):
            if math.isfinite(solver.evaluate(point)):
                break
            point = context.region.nearest_decision(point)
    context.region.restore(cuts)
    return solver
