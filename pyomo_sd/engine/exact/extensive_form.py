"""A sample solved as one linear or integer program, in place of decomposition."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.risk_averse import with_risk
from pyomo_sd.engine.exact.sample_solver import AllowedGap, Bracket, SampleSolver
from pyomo_sd.engine.forms.precision import zoom_for
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.forms.side_by_side import extensive_region
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.lattice import Guide
from pyomo_sd.engine.solvers.milp import FINEST_INTEGER_GAP, Milp, Unfinished
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.problem.extensive import MAX_EXTENSIVE_NUMBERS

_HEAD_START, _SECONDS = 0.5, 3e-8
_OWN_SHARE = 0.35
_INTEGER_ROOT = 4  # the least that HiGHS takes on an integer program, in easy linear ones


class ExtensiveForm(LevelMethod):
    """Writes out every outcome for HiGHS. The level method gives any verdict but an optimum."""

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        if fits(self._context, len(self)):
            self.algorithm = "extensive form"
            is_solved = close_by_extensive_form(self._context, self, allowed_gap, is_relaxed=True)
            if is_solved and self.is_closed(allowed_gap):
                return True
        self.algorithm = LevelMethod.algorithm
        return super().solve(start, allowed_gap)


class LevelThenExtensiveForm(ExtensiveForm):
    """Hands over once its masters alone have taken as long as an easy extensive form would."""

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        most = self.planes.seconds + _HEAD_START + easy_seconds(self._context, len(self))

        def gap_or_enough(bracket: Bracket) -> float:
            return allowed_gap(bracket) if self.planes.seconds <= most else math.inf

        is_done = LevelMethod.solve(self, start, gap_or_enough)
        if self.planes.seconds <= most or self.is_closed(allowed_gap):
            return is_done
        return super().solve(self.incumbent, allowed_gap)


def nonzeros(context: Context, outcomes: int) -> int:
    """About as many as the extensive form has."""
    form = context.form
    return int(form.first.matrix.nnz + outcomes * (form.size + form.linking.nnz))


def fits(context: Context, outcomes: int) -> bool:
    """Whether the extensive form can be written out."""
    return (
        context.form.curvature is None and nonzeros(context, outcomes) <= 2 * MAX_EXTENSIVE_NUMBERS
    )


def easy_seconds(context: Context, outcomes: int) -> float:
    """An estimate of HiGHS's time on the extensive form. A hard one takes ten times as long."""
    return _SECONDS * nonzeros(context, outcomes) ** 1.5


def own_share_of_time(context: Context, outcomes: int) -> float:
    """The seconds of a time limit that an integer search may take, if HiGHS could use the rest."""
    left = context.run.budget.remaining
    is_of_use = (
        fits(context, outcomes) and _INTEGER_ROOT * easy_seconds(context, outcomes) <= left / 2
    )
    return _OWN_SHARE * left if is_of_use else math.inf


def close_by_extensive_form(
    context: Context, solver: SampleSolver, allowed_gap: AllowedGap, is_relaxed: bool = False
) -> bool:
    """Hand the solver's sample to HiGHS, and give the solver the bound and the decision.

    False if there is no optimum, or the decision fails. It keeps what there is if time runs out.
    `is_relaxed` is for a solver that takes the second stage's integer variables as continuous.
    """
    milp, budget = (
        extensive_form_of(context, solver.deviations, solver.weights, solver.risk, is_relaxed),
        context.run.budget,
    )

    def gap_beside(value: float) -> float:
        return max(allowed_gap(solver.bracket._replace(value=value)), 0.0)

    if milp.integer.any() and solver.point is not None and math.isfinite(solver.lower):
        gap = 0.999 * min(map(gap_beside, (solver.lower, solver.value)))
        lower, x = milp.search(budget, _guide(context, solver, gap_beside), gap)
        _adopt(
            context,
            solver,
            lower,
            x if x is None else context.region.mended(decision_in(context, x)),
        )
        finest = FINEST_INTEGER_GAP * max(abs(solver.value), 1.0)
        if solver.value - solver.lower <= max(gap_beside(solver.value), finest):
            return True
    try:
        optimum = milp.solve(budget, gap_beside)
    except (Infeasible, Unbounded):
        return False
    except Unfinished as stop:
        _adopt(context, solver, stop.lower, stop.x)
        raise
    return _adopt(context, solver, optimum.lower, optimum.x)


def _guide(context: Context, solver: SampleSolver, gap_beside: Callable[[float], float]) -> Guide:
    """HiGHS starts from the incumbent, and stops once the better bounds of both sides are close."""

    def is_enough(lower: float, upper: float, nodes: int) -> bool:
        lower, upper = max(lower, solver.lower), min(upper, solver.value)
        show_search(context, lower, upper, nodes)
        return upper - lower <= 0.999 * gap_beside(upper)

    return Guide(solver.point, is_enough)


def _adopt(context: Context, solver: SampleSolver, lower: float, x: Floats | None) -> bool:
    """Whether the decision is feasible. It is evaluated even if time has just run out."""
    budget = context.run.budget
    try:
        with budget.overtime():
            return x is not None and math.isfinite(solver.evaluate(decision_in(context, x)))
    finally:
        solver.raise_lower(lower)


def show_search(context: Context, lower: float, upper: float, nodes: int) -> None:
    """Tell the progress display how a search tree stands."""
    unit = context.form.units.cost
    incumbent, bound = (f"{v * unit:.8g}" if math.isfinite(v) else "none" for v in (upper, lower))
    context.run.progress.activity(f"incumbent {incumbent}, bound {bound}, {nodes:,} nodes")


def extensive_form_of(
    context: Context,
    deviations: Floats,
    weights: Floats,
    risk: RiskMeasure,
    is_relaxed: bool = False,
) -> Milp:
    """Its columns begin with a point. The first stage must be linear."""
    context.run.worker_pool.meet(("extensive form", context.oracle.solves))
    form, count = replace(context.form, first=context.region.polyhedron), len(weights)
    own = extensive_region(form, deviations)
    matrix = sparse.hstack([sparse.csr_array((len(own.row_lower), 1)), own.matrix], format="csr")
    region = replace(
        own, lower=np.append(1.0, own.lower), upper=np.append(1.0, own.upper), matrix=matrix
    )
    late = np.tile(form.recourse_cost, (count, 1))
    late[:, form.varying.cost_column] += deviations[:, form.varying.cost_entry]
    where = np.repeat(np.arange(count), late.shape[1]), np.arange(late.size)
    early = sparse.kron(np.ones((count, 1)), sparse.csr_array(form.first_cost[None]))
    costs = sparse.hstack([early, sparse.csr_array((late.ravel(), where))], format="csr")
    is_whole = (form.spacing > 0) & (not is_relaxed)
    integer = np.concatenate([[False], form.program.first.integer, np.tile(is_whole, count)])
    units = 1 / np.where(is_whole, form.spacing, 1.0)
    units = np.concatenate([[1.0], form.units.decision, np.tile(units, count)])
    zoom = sample_zoom(form, deviations, weights)
    milp = Milp(
        weights @ costs, region, integer, units, zoom, needs_fine_tolerances=not is_whole.any()
    )
    return with_risk(milp, costs, weights, risk, context.run.budget)


def sample_zoom(form: StandardForm, deviations: Floats, weights: Floats) -> float:
    return zoom_for(form, weights, lambda rare: np.abs(deviations[rare]).max(axis=1, initial=0.0))


def decision_in(context: Context, x: Floats) -> Floats:
    return context.region.lattice.rounded(context.region.point(x[1:]))
