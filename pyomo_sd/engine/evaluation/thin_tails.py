"""Strata for the thin tails of discrete distributions, wherever those tails turn out to be costly.

Most such tails, as a binomial's, matter no more than a normal's, and strata would only cost time.
"""

from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.uncertainty.sampling import Purpose, Stream

_USUAL_OUTCOMES = 32
# A tail is costly if its strata below this probability hold more variance than the usual outcomes.
_UNLIKELY = 1e-3


def stratify_costly_tails(context: Context, point: Floats) -> None:
    """From now on the context's samples hold the thin tails, if those are costly at this point."""
    streams, oracle = context.streams, context.oracle
    if (whole := streams.distribution.with_thin_tails) is streams.distribution:
        return
    stream = Stream(whole, "lhs", streams.rng(Purpose.CENTRE, 8))
    parameters, weights = stream.sample(_USUAL_OUTCOMES)
    deviations = context.form.deviations(parameters)
    costs = np.concatenate(
        [oracle.values(point, deviations[p]) for p in oracle.parts(len(weights))]
    )
    if np.isfinite(costs).all():
        squares = weights * (costs - costs[:_USUAL_OUTCOMES].mean()) ** 2
        is_unlikely = weights * whole.strata.draws_each(_USUAL_OUTCOMES) < _UNLIKELY
        if squares[is_unlikely].sum() <= squares[:_USUAL_OUTCOMES].sum():
            return
    context.streams = replace(streams, distribution=whole)
