"""A sample solved as one linear or integer program, in place of decomposition."""

from dataclasses import replace

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.extensive import extensive_cost, extensive_region
from pyomo_sd.engine.highs_recourse import linear_program
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.errors import NumericalError


def extensive_optimum(
    context: Context, deviations: Floats, weights: Floats, gap: float
) -> tuple[float, Floats] | None:
    """A proven bound, and a decision within `gap` of it. None if there is no finite optimum.

    The first stage must be linear. An integer problem must be known to be bounded.
    """
    region, budget = context.region, context.run.budget
    form = replace(context.form, first=region.polyhedron)
    cost = extensive_cost(form, deviations, weights)
    whole = extensive_region(form, list(deviations))
    if region.lattice.integer.any():
        found = region.lattice.minimize(cost, whole, gap)
    else:
        program = linear_program(cost, whole)
        program.interrupt_when(lambda: budget.is_spent)
        try:
            found = (program.objective, program.solution) if program.solve() == "optimal" else None
        except NumericalError:
            budget.check()
            raise
    if found is None:
        return None
    return found[0] + form.first_cost[0], region.lattice.rounded(region.point(found[1]))
