"""Few outcomes: solve them all, for bounds that are certain."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.integer_recourse.search import CUTS_ALONE
from pyomo_sd.engine.exact.sample_solver import Bracket
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.engine.tasks import remembered
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.result import MethodResult, certain, certain_sides
from pyomo_sd.results.solution import Bound, Details, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.sampling import Purpose

_DEFAULT_GAP, _MIXED_GAP = 1e-6, 1e-4
# Samples lead up to all outcomes, each eight times as large as the one before.
_LEAST_WARM_UP, _ROUGHNESS = 32, 0.1
# In outcomes times nonzeros. A step on less costs hardly less than one on the next sample.
_LEAST_WORK = 4000
_FINE_GAP = 1e-5
_POLISHED_WORK = 10**7
# A solve that resumes from its cuts takes another path, so a short one is rather run again.
_LONG_SECONDS = 60


@storable("Enumerated")
@dataclass(frozen=True)
class Enumerated:
    """The bounds, decision and cuts on all outcomes. The cuts hold whatever gap was asked for."""

    point: Floats | None
    lower: float
    value: float
    cuts: Floats
    history: list[tuple[int, Bound | None, Bound | None]]
    is_converged: bool
    costs: Floats  # of `point`, in each outcome
    algorithm: str


def solve_exactly(context: Context, options: ReplicatedOptions, start: Floats) -> MethodResult:
    count = context.outcome_count
    assert count is not None
    context.run.progress.milestone(f"Enumerating all {count:,} outcomes")
    solver, goal = _Solver(context, options, start), (options.gap, options.abs_gap, options.regret)
    status: Status
    try:
        found = remembered(context, ("enumerate", goal), solver.solve)
        _keep(context, found)
        status = "converged" if found.is_converged else "iteration_limit"
    except Stopped as stop:
        found = solver.snapshot()
        status = "converged" if found.is_converged else stop.status
        if found.point is not None:
            _keep(context, found)
    algorithm = found.algorithm
    if found.point is None:
        details = Details(algorithm=f"{algorithm}, unfinished")
        return MethodResult(status, solver.start, certain(found.lower), details=details)
    sides = certain_sides(found.lower, found.value, context.form)
    context.history[:] = [*found.history, (len(found.history) + 1, *sides)]
    details = Details(
        samples=count, evaluation_samples=count, infeasible_share=0.0, algorithm=algorithm
    )
    is_open = status == "iteration_limit" and options.scheme in CUTS_ALONE
    notes = ("The cuts cannot close this gap. Leave out scheme.",) * is_open
    costs, is_stalled = None, status == "iteration_limit" and not is_open
    if len(found.costs):
        kept = [(found.costs - context.form.first_value(found.point), solver.weights)]
        costs = Costs(np.array([found.value]), exact=True, samples=count, kept=kept)
    result = MethodResult(status, found.point, *sides, details, notes, costs=costs)
    return replace(result, is_stalled=is_stalled, default_gap=_default_gap(context))


def _default_gap(context: Context) -> float:
    return _MIXED_GAP if context.form.has_integer_recourse else _DEFAULT_GAP


def _keep(context: Context, found: Enumerated) -> None:
    context.journal.hand_on_bounds("enumeration", {"cuts": found.cuts})
    context.journal.keep("enumeration", found, found.point)


class _Solver:
    def __init__(self, context: Context, options: ReplicatedOptions, start: Floats) -> None:
        self.start = start
        self._context, self._options = context, options
        self._pool, journal = DualPool(context.form), context.journal
        self._earlier = journal.kept("enumeration") or journal.inherited("enumeration")
        received = journal.received_bounds("enumeration").get("cuts")
        cuts = self._earlier.cuts if self._earlier else received
        self._is_warm = bool(journal.received_decision())
        deviations, self.weights = context.all_outcomes()
        self._problem = sample_solver(
            context,
            deviations,
            self.weights,
            self._pool,
            cuts,
            scheme=options.scheme,
            extensive=options.is_extensive,
        )
        self._history: list[tuple[int, Bound | None, Bound | None]] = []
        self._is_converged, self._recorded_gap = False, math.inf
        self._long_from = context.run.budget.seconds + _LONG_SECONDS

    def solve(self) -> Enumerated:
        context, problem = self._context, self._problem
        if self._earlier:
            self.start = self._earlier.point
        elif not self._is_warm:
            self.start = self._warmed_up(self.start)
        self._is_converged = problem.solve(self.start, self._watched_gap)
        is_fine = self._allowed_gap(problem.bracket) <= _FINE_GAP * abs(problem.value)
        most = _POLISHED_WORK if is_fine else _POLISHED_WORK / 1000
        if self._is_converged and len(problem) * context.oracle.size <= most:
            problem.polish()
        return self.snapshot()

    def snapshot(self) -> Enumerated:
        problem = self._problem
        known = problem.point, problem.lower, problem.value, problem.cuts
        return Enumerated(
            *known, list(self._history), self._is_converged, problem.best_costs, problem.algorithm
        )

    def _warmed_up(self, start: Floats) -> Floats:
        context, count = self._context, len(self._problem)
        is_of_use = context.form.has_few_dimensions and not context.form.has_integer_recourse
        for power in range(8 if is_of_use else 0, 0, -1):
            size = 1 << count.bit_length() - 1 >> 3 * power
            if size >= _LEAST_WARM_UP and size * context.oracle.size >= _LEAST_WORK:
                sample = context.rough_sample(size, Purpose.PILOT, size)
                smaller = sample_solver(context, *sample, self._pool, scheme="relaxed")
                with contextlib.suppress(Unbounded):  # a sample may be, where the problem is not
                    smaller.solve(start, self._rough_gap)
                    self.start = start = start if smaller.point is None else smaller.point
        return start

    def _rough_gap(self, solving: Bracket) -> float:
        """A sample is not worth solving far past its own error."""
        return max(self._allowed_gap(solving), _ROUGHNESS * solving.spread / solving.size)

    def _allowed_gap(self, solving: Bracket) -> float:
        unit = self._context.form.units.cost
        gap = (solving.value - solving.lower) * abs(unit)
        self._context.run.progress.activity(f"solving {solving.size:,} outcomes, gap {gap:.3g}")
        return self._options.allowed_gap(solving.value, unit, _default_gap(self._context))

    def _watched_gap(self, solving: Bracket) -> float:
        problem, run = self._problem, self._context.run
        if problem.value - problem.lower < self._recorded_gap / 2:
            self._recorded_gap = problem.value - problem.lower
            sides = certain(problem.lower), certain(problem.value)
            self._history.append((len(self._history) + 1, *sides))
        is_long = run.budget.seconds > self._long_from
        if run.journal.is_due and is_long and problem.point is not None:
            _keep(self._context, self.snapshot())
        return self._allowed_gap(solving)
