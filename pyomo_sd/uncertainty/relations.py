"""The linear relations among a sampler's parameters, as those of a flow that leaves and arrives."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty import formula

# A relation counts if it holds in so many more draws than it has terms, with as many values.
_EVIDENCE = 8
_DIGITS = 9


def linear_relations(drawn: Floats, columns: list[int]) -> dict[int, formula.Term]:
    """Those of the columns that are affine in others in every draw, as terms in the others.

    The least variable columns are the free ones, so that a total depends on its parts.
    """
    means, spreads = drawn.mean(axis=0), drawn.std(axis=0)
    varied = [k for k in columns if len(np.unique(drawn[:, k])) >= _EVIDENCE]
    free: list[int] = []
    found: dict[int, formula.Term] = {}
    for k in sorted(varied, key=lambda k: (spreads[k], means[k] < 0)):
        own, others = drawn[:, k] - means[k], drawn[:, free] - means[free]
        among = np.arange(len(free))
        if len(free) > len(drawn) - _EVIDENCE:  # any column would fit so many, so try the nearest
            among = np.abs(own @ others / spreads[free]).argmax(keepdims=True)
        slopes = np.linalg.lstsq(others[:, among], own)[0].round(_DIGITS + 3)
        if np.abs(own - others[:, among] @ slopes).max() > 10.0**-_DIGITS * spreads[k]:
            free.append(k)
            continue
        used = np.array(free)[among]
        term: formula.Term = float(means[k] - means[used] @ slopes)
        for column, slope in zip(used.tolist(), slopes.tolist(), strict=True):
            term = formula.add(term, formula.multiply(slope, formula.Parameter(column)))
        found[k] = term
    return found
