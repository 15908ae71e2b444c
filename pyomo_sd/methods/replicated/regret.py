"""The paired gap of any decision: a bound on how much worse than the optimum it is.

W. Mak, D. Morton and R. Wood, Monte Carlo bounding techniques for determining solution quality in
stochastic programs, Operations Research Letters 24, 1999.
"""

import math

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.methods.options import takes_all_outcomes
from pyomo_sd.methods.replicated.batch import Batch
from pyomo_sd.methods.replicated.bounds import regret
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.replication import default_size
from pyomo_sd.methods.result import certain
from pyomo_sd.results.solution import Bound
from pyomo_sd.uncertainty.sampling import Purpose

_REPLICATIONS = 16
_EXACT_GAP = 1e-9


def regret_of(
    context: Context, point: Floats, size: int | None, count: int | None, alpha: float
) -> Bound | None:
    """The decision's regret, from streams that no solver draws from. None if it has no bound."""
    try:
        if takes_all_outcomes(context, size):
            return _exact(context, point)
        size, count = size or default_size(context), count or _REPLICATIONS
        batch = Batch(context, ReplicatedOptions(), point, size, count, (Purpose.REGRET,))
        replications = batch.run(for_regret=True)
    except (Infeasible, Unbounded):
        return None
    return regret(context, replications, alpha)


def _exact(context: Context, point: Floats) -> Bound | None:
    problem = sample_solver(context, *context.all_outcomes())
    if math.isinf(cost := problem.evaluate(point)):
        return None
    problem.solve(point, lambda solving: _EXACT_GAP * abs(solving.value))
    problem.polish()
    return certain(max(cost - problem.lower, 0.0))
