"""The upper envelope of many sparse affine functions, at many outcomes."""

from pyomo_sd.arrays import Ints, Singles
from pyomo_sd.engine.kernel.jit import compiled


@compiled
def raise_to_envelope(
    start: Ints,
    entry: Ints,
    slope: Singles,
    offsets: Singles,
    deviations: Singles,
    scores: Singles,
    best: Singles,
) -> None:
    """The functions are the rows of a CSR matrix. `deviations` is by entry and outcome.

    `offsets` and `best` have a row for each of some decisions. `scores` is work space.
    """
    for row in range(len(start) - 1):
        for n in range(len(scores)):
            scores[n] = 0.0
        for k in range(start[row], start[row + 1]):
            own, factor = entry[k], slope[k]
            for n in range(len(scores)):
                scores[n] += factor * deviations[own, n]
        for decision in range(len(offsets)):
            offset = offsets[decision, row]
            for n in range(len(scores)):
                score, highest = scores[n] + offset, best[decision, n]
                best[decision, n] = score if score > highest else highest
