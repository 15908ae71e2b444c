"""How a decision's cost spreads over the outcomes, and its values over the replications."""

from collections.abc import Sequence

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import Costs
from pyomo_sd.engine.evaluation.expected_costs import batch_costs, exact_costs
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.errors import NumericalError
from pyomo_sd.presolve.reduction import Postsolve
from pyomo_sd.results.solution import Histogram
from pyomo_sd.uncertainty.sampling import Purpose

_BINS = 32
_TAIL = 0.05
_MOST_OUTCOMES = 4096
_MOST_WORK = 2 * 10**6  # in outcomes times nonzeros


def costs_for_histogram(context: Context, point: Floats) -> Costs | None:
    """The costs in enough outcomes for a histogram, even if time has just run out."""
    size = int(np.clip(_MOST_WORK // context.oracle.weight, 64, _MOST_OUTCOMES))
    is_dear = context.form.has_integer_recourse or context.is_large
    if context.streams.distribution.is_costly or is_dear:
        return None
    try:
        with context.run.budget.suspended():
            if context.outcome_count is not None and context.outcome_count <= size:
                return exact_costs(context, point)
            return batch_costs(context, [point], size, Purpose.SPREAD, kept=size)[0]
    except (Unbounded, NumericalError):
        return None


def histogram(form: StandardForm, point: Floats | None, costs: Costs | None) -> Histogram | None:
    if point is None or costs is None or costs.failures or not costs.kept:
        return None
    values, weights = map(np.concatenate, zip(*costs.kept, strict=True))
    order = np.argsort(-values, kind="stable")  # the worst first, in either sense
    objectives = (values[order] + form.first_value(point)) * form.units.cost
    weights = weights[order] / weights.sum()
    in_tail = np.diff(np.minimum(np.cumsum(weights), _TAIL), prepend=0.0)
    low, high = float(objectives.min()), float(objectives.max())
    bins = np.minimum((objectives - low) / ((high - low) or 1.0) * _BINS, _BINS - 1).astype(int)
    return Histogram(
        "deterministic" if costs.exact and len(values) == costs.samples else "estimate",
        low,
        high,
        tuple(np.bincount(bins, weights, _BINS).round(9).tolist()),
        tail_start=float(objectives[np.flatnonzero(in_tail > 1e-12)[-1]]),
        tail_mean=float(in_tail @ objectives / _TAIL),
    )


def ranges(
    form: StandardForm, points: Sequence[Floats], postsolve: Postsolve
) -> dict[str, tuple[float, ...]]:
    if len(points) < 2:
        return {}
    columns = (np.array(points)[:, 1:] * form.units.decision).T
    named = postsolve(dict(zip(form.program.first.columns, columns, strict=True)))
    rows = [np.broadcast_to(one, len(points)) for one in named.values()]
    values = np.quantile(np.reshape(rows, (-1, len(points))), [0, 0.5, 1], axis=1) + 0.0
    return dict(zip(named, map(tuple, values.T.tolist()), strict=True))
