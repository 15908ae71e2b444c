"""The `bounding` method: solve the partitioned problem, bound its error, and split."""

import math
from dataclasses import replace

from pyomo_sd.engine.context import Context
from pyomo_sd.methods.abilities import CONTINUOUS_RECOURSE, OnTrees
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.multistage import search as multistage
from pyomo_sd.methods.bounding.options import BoundingOptions, user_bound_notes
from pyomo_sd.methods.bounding.restriction import with_restrictions
from pyomo_sd.methods.bounding.rounds import Round
from pyomo_sd.methods.bounding.stopping import default_gap, is_closed
from pyomo_sd.methods.bounding.support import coordinates
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.result import MethodResult, certain_sides, user_sides
from pyomo_sd.problem.risk import CVaR, ExpectedExcess
from pyomo_sd.results.solution import Details, Status
from pyomo_sd.runtime.budget import Stopped


def search(context: Context, options: BoundingOptions) -> MethodResult:
    """Sequential bounding, with the corner bounds of Edmundson and Madansky added.

    A. Gose, Sequential Bounding Methods for Stochastic Programming Models of Production Planning,
    PhD thesis, North Carolina State University, 2013, chapter 3.
    """
    blocks, best = Blocks(context, options), Round()
    status: Status = "iteration_limit"
    context.run.budget.wind_up()  # nothing is left to do at the end
    try:
        for best in with_restrictions(context, blocks, options):
            sides = certain_sides(best.lower, best.upper, context.form)
            context.history.append((blocks.cell_count, *sides))
            lower, upper = user_sides(*sides, context.form)
            context.run.progress.milestone(f"{blocks.cell_count:,} cells: {lower} to {upper}")
        if is_closed(context, options, best.lower, best.upper):
            status = "converged"
    except Stopped as stop:
        status = stop.status
    return MethodResult(
        status,
        best.point,
        *certain_sides(best.lower, best.upper, context.form),
        Details(cells=blocks.cell_count),
        shortfall_notes(blocks, best, status) + user_bound_notes(options),
        is_stalled=status == "iteration_limit" and blocks.is_exact,
        default_gap=default_gap(context),
    )


def shortfall_notes(blocks: Blocks, best: Round, status: Status) -> tuple[str, ...]:
    if best.point is None:
        is_stuck = status == "iteration_limit"
        return ("The partitioned problem stays unbounded. Bound the first stage.",) * is_stuck
    if math.isinf(best.upper - best.lower):
        return tuple(blocks.reasons())
    full = f"The gap is as narrow as {blocks.cell_count:,} cells make it. Allow more with cells=."
    return (full,) * (status == "iteration_limit" and not blocks.is_exact)


METHOD = Method(
    name="bounding",
    solver="sd_bounding",
    summary="Sequential bounding: deterministic bounds from a partition of the outcomes",
    options=BoundingOptions,
    search=search,
    abilities=replace(CONTINUOUS_RECOURSE, own_obstacle=coordinates.obstacle),
    on_trees=OnTrees(
        multistage.search,
        takes_later_integers=False,
        own_obstacle=multistage.obstacle,
        serves_two_stages=lambda options: options.asks_for_tree,
    ),
    risks=(CVaR, ExpectedExcess),
    reformulates=True,
)
