"""The search for a violated cut."""

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.jit import inlined
from pyomo_sd.engine.kernel.stagewise.layout import (
    INTERCEPT,
    LISTED,
    SCANS,
    SHORTLIST,
    SLOPES,
    WEIGHT,
    CutTables,
    StageProgram,
    Workspace,
)


@inlined
def most_violated(
    table: Floats, node: int, count: int, point: Floats, excess: Floats, least: float
) -> int:
    """The cut that the point exceeds most, and by more than `least`; or -1."""
    best = -1
    for block in range((count + len(excess) - 1) // len(excess)):
        start = block * len(excess)
        size = min(len(excess), count - start)
        for i in range(size):
            excess[i] = 0.0
        for third in range(len(point) // 3):
            r = 3 * third
            a, b, c = point[r], point[r + 1], point[r + 2]
            one, two, three = (
                table[node, r, start:],
                table[node, r + 1, start:],
                table[node, r + 2, start:],
            )
            for i in range(size):
                excess[i] += a * one[i] + b * two[i] + c * three[i]
        violated = 0
        for i in range(size):  # this loop is vectorised, and the next cannot be
            violated += excess[i] > least
        if violated:
            for i in range(size):
                if excess[i] > least:
                    best, least = start + i, excess[i]
    return best


@inlined
def violated_cut(
    p: StageProgram, w: Workspace, cuts: CutTables, node: int, tolerance: float, slack: float
) -> int:
    """Its place in the shortlist, or -1. All cuts are scanned only if those listed are met.

    The cost-to-go may fall short of the cuts by `slack`.
    """
    future = w.x[len(p.spacing) - 1]
    w.point[INTERCEPT], w.point[WEIGHT] = 1.0, -future - slack - 1e-12 * abs(future)
    for k in range(len(p.state)):
        w.point[SLOPES + k] = w.x[p.state[k]]
    count = min(w.counts[LISTED], SHORTLIST)
    listed = most_violated(w.shortlist, 0, count, w.point, w.excess, 2 * tolerance)
    if listed >= 0:
        return listed
    w.counts[SCANS] += 1
    found = most_violated(cuts.table, node, cuts.sizes[node], w.point, w.excess, 2 * tolerance)
    if found < 0:
        return -1
    listed = w.counts[LISTED] % SHORTLIST
    w.counts[LISTED] += 1
    for k in range(len(w.point)):
        w.shortlist[0, k, listed] = cuts.table[node, k, found]
    return listed
