"""The rounds of sequential bounding, for the best decision or for a given one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branching.branch_and_cut import FEW_NODES
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.sample_solver import Bracket
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.engine.tasks import remembered
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.bounding.refinement import NoRecourse
from pyomo_sd.methods.bounding.stopping import is_closed, target
from pyomo_sd.storage.archive import storable

# The share of the gap that solving the partitioned problem may leave.
_SLACK = 0.1
_REPAIRS = 1000
# An extensive form this small, in nonzeros and in outcomes, takes HiGHS a few seconds at most.
_EXTENSIVE_SIZE, _EXTENSIVE_OUTCOMES = 14_000, 32


class Round(NamedTuple):
    """The best bounds so far: `lower <= optimum <= cost of point <= upper`.

    `trial` is the latest decision, which need not be the one with the best bound.
    """

    lower: float = -math.inf
    upper: float = math.inf
    point: Floats | None = None
    trial: Floats | None = None


def rounds(
    context: Context,
    blocks: Blocks,
    options: BoundingOptions,
    other_upper: Callable[[], float] = lambda: math.inf,
) -> Iterator[Round]:
    """Gose's algorithm 1, splitting many cells a round, until the gap closes or cannot.

    `other_upper` gives the best upper bound that was found by other means.
    """
    master, best, error, repairs = _Master(context, blocks, options), Round(), math.inf, 0
    # Step 2: solve the partitioned mean value problem.
    while solved := master.solve(min(error, max(other_upper() - best.lower, 0.0))):
        lower, point = solved
        best = best._replace(lower=max(best.lower, lower), trial=point)
        try:
            found = blocks.enclose(point)  # steps 3 and 4: bound the error in each cell
            if found.upper < best.upper or math.isinf(best.upper):
                best = best._replace(upper=found.upper, point=point)
            yield best
            if is_closed(context, options, best.lower, best.upper):  # step 4
                return
            value = master.last.value if math.isinf(best.upper) else best.upper
            was_loose, error = error > 0, found.error
            # Step 5: refine. With little error in the cells, what remains is the master's own.
            if not (error > target(context, options, value) / 2 and blocks.refine(found)):
                if not was_loose:
                    return
                error = 0.0
        except NoRecourse:
            if (repairs := repairs + 1) > _REPAIRS:
                raise NumericalError("Feasibility cuts make no headway. Add slack.") from None


def rounds_at(
    context: Context, blocks: Blocks, options: BoundingOptions, point: Floats
) -> Iterator[Round]:
    """The rounds of bounding for a fixed decision, whose own cost `lower` then bounds."""
    best = Round()
    while True:
        found = blocks.enclose(point)
        yield (
            best := Round(max(best.lower, found.lower), min(best.upper, found.upper), point, point)
        )
        wanted = target(context, options, min(best.lower, best.upper, key=abs))
        if min(best.upper - best.lower, 2 * found.error) <= wanted or not blocks.refine(found):
            return


@storable("Partitioned")
@dataclass(frozen=True)
class Partitioned:
    """The partitioned problem's lower bound, its best decision, and the cost of that."""

    lower: float
    point: Floats
    value: float
    cuts: Floats


class _Master:
    """Solves the partitioned problem, keeping its cuts where they stay valid."""

    def __init__(self, context: Context, blocks: Blocks, options: BoundingOptions) -> None:
        self._context, self._blocks, self._options = context, blocks, options
        self._nodes = FEW_NODES  # doubled only when the master's own gap rivals the cells'
        self._most_extensive = min(_EXTENSIVE_SIZE // context.oracle.size, _EXTENSIVE_OUTCOMES)
        origin = context.form.point(np.zeros(len(context.form.first.lower)))
        self.last = Partitioned(-math.inf, origin, math.inf, np.empty((0, len(origin))))

    def solve(self, error: float) -> tuple[float, Floats] | None:
        """A lower bound and a decision. None if the cells are too coarse to bound the cost."""
        context, blocks, options = self._context, self._blocks, self._options
        while True:
            deviations, weights, margin = blocks.lower_problem()
            # A solve that is only as close as the cells' error serves a run with any gap.
            closeness = np.array([error]) if error else (options.gap, options.abs_gap)
            inputs = ("master", deviations, weights, self.last.point, closeness)
            try:
                self.last = remembered(
                    context, inputs, partial(self._solve, deviations, weights, error)
                )
            except Unbounded as unbounded:
                if unbounded.args or context.form.is_bounded_alike or blocks.is_exact:
                    raise
                if not blocks.refine_blindly():
                    return None
                continue
            if (
                len(weights) > self._most_extensive
                and self.last.value - self.last.lower > error / 2
            ):
                self._nodes *= 2
            return self.last.lower - margin, self.last.point

    def _solve(self, deviations: Floats, weights: Floats, error: float) -> Partitioned:
        context = self._context

        def allowed_gap(solving: Bracket) -> float:
            """The first round's error is not known yet, and is taken to be large."""
            known = error if math.isfinite(error) else _SLACK * abs(solving.value)
            return _SLACK * max(known, target(context, self._options, solving.value))

        cuts = self.last.cuts if self._blocks.only_rises else None
        has_integers = bool(context.region.lattice.integer.any())
        is_small = has_integers and len(weights) <= self._most_extensive
        most_nodes = self._nodes if error > 0 else None
        problem = sample_solver(
            context, deviations, weights, cuts=cuts, extensive=is_small, most_nodes=most_nodes
        )
        problem.solve(self.last.point, allowed_gap)
        return Partitioned(problem.lower, problem.incumbent, problem.value, problem.cuts)
