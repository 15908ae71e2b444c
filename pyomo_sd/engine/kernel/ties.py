"""Breaking the ratio test's ties towards the columns that are least likely to need more pivots.

Where many reduced costs are zero, the perturbation alone decides which column enters. A column's
harm is how fast it drives the anchor's basic variables towards bounds that are near.
"""

import math

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.jit import inlined, spliced
from pyomo_sd.engine.kernel.state import PERTURBATION, Basis, Lp, Table, Vectors

# Rooms below this share of the mean room count much alike.
_SMALL_ROOM = 0.1
# No shift is less than this share of the mean one. The rest of the jitter keeps shifts distinct.
_LEAST_SHIFT, _JITTER = 0.03, 0.1


@inlined
def _mean_room(basis: Basis, primal: Floats) -> float:
    total = 0.0
    for i in range(len(primal)):
        room = min(primal[i] - basis.floor[i], basis.ceiling[i] - primal[i])
        total += room if 0.0 < room < math.inf else 0.0
    return total / max(len(primal), 1) + 1e-9


@spliced
def shift_by_harm(lp: Lp, table: Table, basis: Basis, vectors: Vectors, shifts: Floats) -> None:
    """The perturbation for pivots from the anchor, given its solution for the mean outcome."""
    primal, falling, rising = vectors.primal, vectors.edge, vectors.inverse_row
    small, total = _SMALL_ROOM * _mean_room(basis, primal), 1e-30
    for i in range(len(primal)):
        falling[i] = 1.0 / (max(primal[i] - basis.floor[i], 0.0) + small)
        rising[i] = 1.0 / (max(basis.ceiling[i] - primal[i], 0.0) + small)
    for j in range(len(shifts)):
        line, harm = 2 * len(primal) + j, 0.0
        for k in range(table.start[line], table.start[line + 1]):
            fall, i = table.value[k] * basis.direction[j], table.place[k]
            harm += max(fall * falling[i], -fall * rising[i])
        shifts[j] = harm
        total += harm
    for j in range(len(shifts)):
        size = PERTURBATION + _JITTER * (lp.perturbation[j] - PERTURBATION)
        shifts[j] = size * (shifts[j] * (len(shifts) / total) + _LEAST_SHIFT)
