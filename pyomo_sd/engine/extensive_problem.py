"""A sample solved as one linear or integer program, in place of decomposition."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.engine.averse_whole import with_risk
from pyomo_sd.engine.aversion import Aversion
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.extensive import extensive_region
from pyomo_sd.engine.highs_recourse import Infeasible, Unbounded
from pyomo_sd.engine.precision import zoom_for
from pyomo_sd.engine.standard_form import StandardForm
from pyomo_sd.engine.whole import Optimum, Whole
from pyomo_sd.program.arrays import Floats


def sample_whole(
    context: Context, deviations: Floats, weights: Floats, risk: Aversion, is_relaxed: bool = False
) -> Whole:
    """Its columns begin with a point. The first stage must be linear."""
    form, count = replace(context.form, first=context.region.polyhedron), len(weights)
    own = extensive_region(form, list(deviations))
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
    whole = Whole(weights @ costs, region, integer, units, zoom, is_delicate=not is_whole.any())
    return with_risk(whole, costs, weights, risk, context.run.budget)


def sample_zoom(form: StandardForm, deviations: Floats, weights: Floats) -> float:
    return zoom_for(form, weights, lambda rare: np.abs(deviations[rare]).max(axis=1, initial=0.0))


def extensive_optimum(
    context: Context, whole: Whole, gap: Callable[[float], float] = lambda value: 0.0
) -> Optimum | None:
    """With the decision as its `x`. None if there is no finite optimum."""
    try:
        found = whole.solve(context.run.budget, gap)
    except (Infeasible, Unbounded):
        return None
    return found._replace(x=decision_in(context, found.x))


def decision_in(context: Context, x: Floats) -> Floats:
    return context.region.lattice.rounded(context.region.point(x[1:]))
