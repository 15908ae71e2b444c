"""The `bounding` method: solve the partitioned problem, bound its error, and split."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.highs_recourse import Unbounded
from pyomo_sd.engine.integer_problem import AnyProblem, IntegerProblem, problem_on
from pyomo_sd.engine.pool import DualPool
from pyomo_sd.engine.sample_problem import Bracket
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.refinement import NoRecourse
from pyomo_sd.methods.finding import Finding, certain, user_sides
from pyomo_sd.methods.options import BoundingOptions
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.errors import NumericalError
from pyomo_sd.program.solution import Details, Status
from pyomo_sd.runtime.budget import Stopped

_DEFAULT_GAP, _DEFAULT_GAP_IF_FEW = 1e-4, 1e-6
# A gap this small, in the engine's units, is rounding error.
_ROUNDING = 1e-9
# The share of the gap that solving the partitioned problem may leave.
_SLACK = 0.1
_REPAIRS = 1000
# An integer master gets more nodes only when its own gap rivals the cells'.
_FIRST_NODES = 32


class Round(NamedTuple):
    """The best bounds so far: `lower <= optimum <= cost of point <= upper`."""

    lower: float = -math.inf
    upper: float = math.inf
    point: Floats | None = None


def search(context: Context, options: BoundingOptions) -> Finding:
    """Sequential bounding, with the corner bounds of Edmundson and Madansky added.

    A. Gose, Sequential Bounding Methods for Stochastic Programming Models of Production Planning,
    PhD thesis, North Carolina State University, 2013, chapter 3.
    """
    blocks, best = Blocks(context, options), Round()
    status: Status = "iteration_limit"
    context.run.budget.wind_up()  # nothing is left to do at the end
    try:
        for best in rounds(context, blocks, options):
            lower, upper = user_sides(certain(best.lower), certain(best.upper), context.form)
            context.run.progress.milestone(f"{blocks.cell_count:,} cells: {lower} to {upper}")
        if best.upper - best.lower <= target(context, options, best.upper):
            status = "converged"
    except Stopped as stop:
        status = stop.status
    return Finding(
        status,
        best.point,
        certain(min(best.lower, best.upper)),
        certain(best.upper),
        Details(cells=blocks.cell_count),
        shortfall_notes(blocks, best, status) + trust_notes(options),
    )


def rounds(context: Context, blocks: Blocks, options: BoundingOptions) -> Iterator[Round]:
    """Algorithm 1, splitting many cells a round, until the target or until it can do no more."""
    master, best, error, repairs = _Master(context, blocks), Round(), math.inf, 0
    while True:
        if (solved := master.solve(options, error)) is None:
            return
        lower, point = solved
        best = best._replace(lower=max(best.lower, lower))
        try:
            found = blocks.enclose(point)
            if found.upper < best.upper or math.isinf(best.upper):
                best = best._replace(upper=found.upper, point=point)
            yield best
            wanted = target(
                context, options, master.value if math.isinf(best.upper) else best.upper
            )
            was_loose, error = error > 0, found.error
            if best.upper - best.lower <= wanted:
                return
            # With little error in the cells, what remains is the master's own.
            if not (error > wanted / 2 and blocks.refine(found)):
                if not was_loose:
                    return
                error = 0.0
        except NoRecourse:
            if (repairs := repairs + 1) > _REPAIRS:
                raise NumericalError("Feasibility cuts make no headway. Add slack.") from None


class _Master:
    """Solves the partitioned problem, keeping its duals and, where they stay valid, its cuts."""

    def __init__(self, context: Context, blocks: Blocks) -> None:
        self.value = math.inf
        self._context, self._blocks = context, blocks
        self._nodes = _FIRST_NODES
        self._pool = DualPool(context.form)
        self._last: AnyProblem | None = None
        self._start = context.form.point(np.zeros(len(context.form.first.lower)))

    def solve(self, options: BoundingOptions, error: float) -> tuple[float, Floats] | None:
        """A lower bound and a decision. None if the cells are too coarse to bound the cost."""
        context, blocks = self._context, self._blocks

        def allowed_gap(solving: Bracket) -> float:
            """The first round's error is not known yet, and is taken to be large."""
            known = error if math.isfinite(error) else _SLACK * abs(solving.value)
            return _SLACK * max(known, target(context, options, solving.value))

        while True:
            deviations, weights, margin = blocks.lower_problem()
            planes = self._last.planes if self._last is not None and blocks.only_rises else None
            problem = self._last = problem_on(context, deviations, weights, self._pool, planes)
            if isinstance(problem, IntegerProblem) and error > 0:
                problem.most_nodes = self._nodes
            try:
                problem.solve(self._start, allowed_gap)
            except Unbounded as unbounded:
                if unbounded.args or context.form.is_bounded_alike or blocks.is_exact:
                    raise
                if not blocks.refine_blindly():
                    return None
                continue
            if problem.point is None:
                raise NumericalError("No decision with a feasible recourse was found. Add slack.")
            if problem.value - problem.lower > error / 2:
                self._nodes *= 2
            self.value, self._start = problem.value, problem.point
            return problem.lower - margin, problem.point


def target(context: Context, options: BoundingOptions, value: float) -> float:
    if math.isinf(value):
        return 0.0
    if options.has_target:
        return max(options.target(value, context.form.units.cost), _ROUNDING)
    gap = _DEFAULT_GAP_IF_FEW if context.is_enumerable else _DEFAULT_GAP
    return max(gap * abs(value), _ROUNDING)


def trust_notes(options: BoundingOptions) -> tuple[str, ...]:
    is_vouched = bool(options.dual_bounds or options.variable_bounds)
    return ("The bounds hold only if your dual_bounds and variable_bounds do.",) * is_vouched


def shortfall_notes(blocks: Blocks, best: Round, status: Status) -> tuple[str, ...]:
    if best.point is None:
        is_stuck = status == "iteration_limit"
        return ("The partitioned problem stays unbounded. Bound the first stage.",) * is_stuck
    if math.isinf(best.upper - best.lower):
        return tuple(blocks.reasons())
    full = f"The gap is as narrow as {blocks.cell_count:,} cells make it. Allow more with cells=."
    return (full,) * (status == "iteration_limit")
