"""Several methods' decisions, evaluated on the same fresh outcomes."""

import math
from dataclasses import dataclass, replace

from pyomo_sd.analysis.given import decision_values
from pyomo_sd.analysis.information import InformationOptions
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import excess
from pyomo_sd.engine.evaluation.expected_costs import expected_costs
from pyomo_sd.methods.notes import feasibility_notes
from pyomo_sd.methods.options import GapOptions
from pyomo_sd.methods.result import certain, difference, in_user_units
from pyomo_sd.results.comparison import Contender
from pyomo_sd.uncertainty.sampling import Purpose


@dataclass(frozen=True)
class ComparisonOptions(InformationOptions, GapOptions):
    pass


def ranked(
    context: Context, rows: list[Contender], options: ComparisonOptions
) -> tuple[list[Contender], int]:
    """The rows with their costs, and the number of outcomes.

    The best is chosen on these very outcomes, so the differences' intervals hold for all pairs.
    """
    form, size = context.form, options.evaluation_samples
    points = {
        k: form.point(decision_values(form.program.first, row.decision))
        for k, row in enumerate(rows)
        if row.decision
    }
    costs = {k: expected_costs(context, x, size, Purpose.COMPARISON, 0) for k, x in points.items()}
    doubts = {k: feasibility_notes(context, points[k], costs[k], options.alpha) for k in costs}
    feasible = [k for k in costs if not doubts[k]]
    best = min(feasible, key=lambda k: costs[k].means.mean(), default=None)
    alpha, found = options.alpha / max(math.comb(len(feasible), 2), 1), list(rows)
    for k, own in costs.items():
        if best is None or doubts[k] or (cost := own.bound(options.alpha, context)) is None:
            found[k] = replace(rows[k], note=" ".join(doubts[k]))
            continue
        behind = certain(0.0) if k == best else excess(context, own, costs[best], alpha)
        found[k] = replace(
            rows[k], cost=in_user_units(cost, form), difference=difference(behind, form)
        )
    samples = max((one.samples for one in costs.values()), default=0)
    return found, samples
