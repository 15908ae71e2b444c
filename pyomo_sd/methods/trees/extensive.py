"""The extensive form of a scenario tree, solved by HiGHS and checked."""

import math
from functools import partial

from pyomo_sd.engine.exact.risk_averse import with_risk
from pyomo_sd.engine.forms.risk_measures import EXPECTATION
from pyomo_sd.engine.solvers.milp import Unfinished
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.methods.checking import stalled_if_open
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.multistage.result import infeasible, on_tree, unbounded
from pyomo_sd.methods.options import CommonOptions, GapOptions, risk_of
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.uncertainty.tree import Tree

GAPS = (1e-6, 1e-4)  # on all outcomes, and on some


def solve_tree(
    context: TreeContext, tree: Tree, options: CommonOptions, has_real_outcomes: bool = True
) -> MethodResult:
    """Under the options' risk measure, and to their gap."""
    problem, unit = context.problem(context.start, tree), context.periods.form.units.cost
    context.run.progress.activity(f"solving a tree of {sum(tree.sizes):,} nodes")
    goal = options if isinstance(options, GapOptions) else GapOptions()
    allowed_gap = partial(goal.allowed_gap, cost_unit=unit, default=GAPS[not tree.is_whole])
    try:
        extensive, risk = problem.milp, context.periods.form.under(risk_of(options)).risk
        if risk is not EXPECTATION:
            chances = tree.leaves.probability
            extensive = with_risk(
                extensive, problem.scenario_costs(), chances, risk, context.run.budget
            )
        found = extensive.solve(context.run.budget, allowed_gap)
    except Unfinished as stop:
        if extensive is problem.milp and risk is not EXPECTATION:  # it was still being set up
            raise
        value = math.inf if stop.x is None else float(extensive.cost @ stop.x)
        return on_tree(stop.status, problem, stop.x, (stop.lower, value))
    except Infeasible:
        raise infeasible(problem, has_real_outcomes) from None
    except Unbounded:
        return unbounded(context, problem)
    result = on_tree("converged", problem, found.x, (found.lower, found.value))
    return stalled_if_open(result, extensive, found, allowed_gap(found.value), problem.form)
