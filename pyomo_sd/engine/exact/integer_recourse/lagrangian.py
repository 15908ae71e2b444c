"""Lagrangian cuts (Zou, Ahmed and Sun, 2019).

Each outcome buys its own copy of the first stage at some prices, and solves both stages in whole
numbers. That optimum plus the prices times the decision is below the recourse cost. At the linear
relaxation's slopes it is the relaxation's cut raised, and subgradient steps raise it further.
"""

import contextlib

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.first_stage_copies import FirstStageCopies
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded

_STEPS = 6


def lagrangian_cuts(context: Context, point: Floats, deviations: Floats, targets: Floats) -> Floats:
    """One for each outcome's recourse cost. `targets` are about what they could reach there."""
    parts = map(deviations.__getitem__, context.oracle.parts(len(deviations)))
    duality = context.oracle.duality
    best = np.vstack([duality.cuts(context.oracle.solve(point, own)[1], own) for own in parts])
    prices, mean = best[:, 1:].copy(), best[:, 1:].mean(axis=0)
    active = np.flatnonzero(targets - best @ point > 1e-9)
    with contextlib.suppress(Infeasible, Unbounded):  # the cuts so far stand
        copies = FirstStageCopies(context, context.region.polyhedron, mean)
        for _ in range(_STEPS):
            if not len(active):
                break
            values, bought = copies.solve(deviations[active], prices[active])
            found = np.isfinite(values)
            active, away = active[found], point[1:] - bought[found]
            cuts = np.column_stack([values[found], prices[active]])
            is_higher = cuts @ point > best[active] @ point
            best[active[is_higher]] = cuts[is_higher]
            short, lengths = targets[active] - cuts @ point, (away**2).sum(axis=1)
            moves = np.isfinite(short) & (short > 1e-9) & (lengths > 1e-12)
            active = active[moves]
            prices[active] += (short[moves] / lengths[moves])[:, None] * away[moves]
    return best
