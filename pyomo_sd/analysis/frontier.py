"""The frontier of the expected objective against a risk.

One sample serves every weight. A heavier weight only raises the objective, so each solve keeps the
duals, the bases and the cuts of the one before, and starts from its decision.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.evaluation.expected_costs import KEPT_OUTCOMES, expected_costs
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.sample_solver import Bracket
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.forms.risk_measures import risk_measure_of
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.option_rules import WEIGHT, option, several
from pyomo_sd.methods.options import GapOptions, SampleOptions, takes_all_outcomes
from pyomo_sd.methods.result import in_user_units
from pyomo_sd.problem.risk import CVaR, ExcessProbability, Risk
from pyomo_sd.results.frontier import Frontier, Tradeoff
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose

_SIZE, _INTEGER_SIZE = 2048, 128
_GAP_ON_ALL, _GAP = 1e-6, 1e-4


@dataclass(frozen=True)
class FrontierOptions(SampleOptions, GapOptions):
    weights: tuple[float, ...] | None = option(
        None, several(WEIGHT), "the weights to try, as 0,0.5,1"
    )


def trace_frontier(context: Context, risks: list[Risk], options: FrontierOptions) -> Frontier:
    """Solve for each of these risks, whose weights rise. A time limit keeps the points so far."""
    form, takes_all, points = context.form, takes_all_outcomes(context, options.samples), []
    if isinstance(risks[0], ExcessProbability) and not takes_all:
        raise UnsupportedError("ExcessProbability needs few enough outcomes to solve them all.")
    size = options.samples or (_INTEGER_SIZE if form.has_integer_recourse else _SIZE)
    outcomes = context.all_outcomes() if takes_all else context.sample(size, Purpose.FRONTIER)
    gap = _GAP_ON_ALL if takes_all and not form.has_integer_recourse else _GAP

    def allowed_gap(solving: Bracket) -> float:
        return options.allowed_gap(solving.value, form.units.cost, gap)

    context.run.budget.wind_up()
    status: Status = "converged"
    point = starting_point(context, for_sd=False)
    problem = sample_solver(context, *outcomes, risk=risk_measure_of(risks[0], form.units.cost))
    try:
        for risk in risks:
            context.run.progress.milestone(f"Solving with {risk}")
            problem = problem.under(risk_measure_of(risk, form.units.cost))
            status = status if problem.solve(point, allowed_gap) else "iteration_limit"
            problem.polish()
            point = problem.incumbent
            key, most = (Purpose.FRONTIER, 1), options.evaluation_samples
            costs = expected_costs(context, point, most, *key, kept=KEPT_OUTCOMES)
            points.append(_tradeoff(context, risk, point, costs, options.alpha))
    except Stopped as stop:
        status = stop.status
    known = form.program.sense, options.confidence, options.seed, str(risks[-1])
    return Frontier(status, *known, None if takes_all else size, tuple(points))


def _tradeoff(context: Context, risk: Risk, point: Floats, costs: Costs, alpha: float) -> Tradeoff:
    form, unit = context.form, context.form.units.cost
    if (expected := costs.bound(alpha, context)) is None:
        return Tradeoff(risk.weight, form.own_decision(point), None, None)
    values, chances = map(np.concatenate, zip(*costs.kept, strict=True))
    totals, chances = form.first_value(point) + values, chances / chances.sum()
    total = risk_measure_of(replace(risk, weight=1.0), unit).value(totals, chances)
    alone = total * unit if isinstance(risk, CVaR) else max(total - chances @ totals, 0) * abs(unit)
    is_exact = costs.exact and len(values) == costs.samples
    measured = Bound(float(alone), 0.0, "deterministic" if is_exact else "estimate")
    return Tradeoff(risk.weight, form.own_decision(point), in_user_units(expected, form), measured)
