"""The proof that a cost falls without limit: a direction for every stage and outcome."""

from dataclasses import replace

import numpy as np

from pyomo_sd.engine.kernel.state import FEASIBILITY
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.sddp.bounds.assessment import worst
from pyomo_sd.methods.sddp.graph.building import Graph
from pyomo_sd.methods.sddp.options import SddpOptions
from pyomo_sd.methods.sddp.training.iterations import trainer_for
from pyomo_sd.uncertainty.branchers import monte_carlo

# Only the sign of the directions' cost matters.
_ROUGH_GAP = 0.5


def require_ray(context: TreeContext, graph: Graph, options: SddpOptions) -> bool:
    """Returns whether it rests on a simulation. Raises `NumericalError` if none is found."""
    if context.periods.form.is_bounded_alike:
        if _has_ray_on_one_path(context):
            return False
    else:
        rough = SddpOptions(seed=options.seed, risk=options.risk, gap=_ROUGH_GAP)
        (trainer := trainer_for(context, graph.directions(), rough)).train()
        best = trainer.assessor.ledger.best
        if best and best.upper and worst(best.upper) < -FEASIBILITY * _size_of_costs(graph):
            return best.upper.kind != "deterministic"
    raise NumericalError(
        "SDDP found no bound on the objective, and no proof that there is none. "
        "Bound the variables that one stage hands to the next."
    )


def _has_ray_on_one_path(context: TreeContext) -> bool:
    """Where only right-hand sides are random, one path's ray serves every path."""
    start, brancher = context.start, monte_carlo("iid", np.random.default_rng(0))
    path = start.root.grown(context.periods.process, brancher, [1] * len(start.later))
    milp = context.problem(start, path).milp.relaxed()
    try:
        replace(milp, region=milp.region.recession_cone()).solve(context.run.budget)
    except Unbounded:
        return True
    return False


def _size_of_costs(graph: Graph) -> float:
    total = 0.0
    for stage, outcomes in zip(graph.stages, graph.outcomes, strict=True):
        lp = stage.lp
        largest = np.abs(lp.values_in(np.abs(outcomes.values).max(axis=0)))
        total += largest[(lp.row == lp.rows) & (lp.column > 0)].sum()
    return total
