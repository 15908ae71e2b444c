"""Choosing the best stored dual for each outcome, and summing the choices into a cut.

Any stored dual gives a valid cut, so choosing may use single precision. Summing never does.
"""

import math

from pyomo_sd.arrays import Floats, Ints, Singles
from pyomo_sd.engine.kernel.jit import compiled


@compiled
def raise_to_best(
    scores: Singles, offsets: Singles, start: int, stop: int, best: Singles, choice: Ints
) -> None:
    """Let duals `start` to `stop`, the rows of `scores`, challenge each outcome's best."""
    for dual in range(max(start, 0), stop):
        offset = offsets[dual]
        for n in range(len(best)):
            score = scores[dual, n] + offset
            better = score > best[n]
            best[n] = score if better else best[n]
            choice[n] = dual if better else choice[n]


@compiled
def sum_minorants(
    affine: Floats,
    response: Floats,
    deviations: Floats,
    choice: Ints,
    weights: Floats,
    total: Floats,
    by_entry: Floats,
) -> None:
    for n in range(len(choice)):
        dual, weight = choice[n], weights[n]
        for j in range(len(total)):
            total[j] += weight * affine[dual, j]
        for entry in range(len(by_entry)):
            by_entry[entry] += weight * response[dual, entry] * deviations[n, entry]


@compiled
def strike_infeasible(floors: Floats, signed: Floats, scores: Singles) -> None:
    """Rule out each dual (column) for the outcomes (rows) under whose costs it is infeasible."""
    for n in range(scores.shape[0]):
        for dual in range(scores.shape[1]):
            for k in range(floors.shape[1]):
                if signed[n, k] < floors[dual, k]:
                    scores[n, dual] = -math.inf
                    break
