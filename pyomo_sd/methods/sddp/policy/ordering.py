"""An order of jobs in which neighbours have close right-hand sides, and so nearly one basis."""

import functools

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.stagewise.layout import SIDES, Jobs
from pyomo_sd.methods.sddp.graph.stage import StageLp

# Fewer jobs lie too far apart to gain by it, and so do jobs whose sides differ in more places.
_LEAST_JOBS, _MOST_ENTRIES, _MOST_ROWS = 1500, 48, 8
_BITS = 7


def close_order(lp: StageLp, jobs: Jobs) -> Ints | None:
    """Along Morton's curve through the sides that vary. None if that would not pay."""
    if len(jobs.state) < _LEAST_JOBS or lp.arrays.varies != SIDES or jobs.target.any():
        return None
    is_varying = (lp.column > 0) & (lp.column <= lp.incoming)
    is_varying[lp.random] = True
    entries = np.flatnonzero(is_varying & (lp.row < lp.rows))
    rows, places = np.unique(lp.row[entries], return_inverse=True)
    if not 0 < len(entries) <= _MOST_ENTRIES or len(rows) > _MOST_ROWS:
        return None
    sides = np.zeros((len(rows), len(jobs.state)))
    for entry, place in zip(entries.tolist(), places.tolist(), strict=True):
        sides[place] += _term(lp, jobs, entry)
    sides -= sides.min(axis=1, keepdims=True)
    cells = (sides * ((2**_BITS - 1) / (sides.max() or 1.0))).astype(np.uint8)
    keys = sum(_spread(len(rows)).take(own) << k for k, own in enumerate(cells))
    return np.argsort(keys, kind="stable")


def _term(lp: StageLp, jobs: Jobs, entry: int) -> Floats:
    random, column = np.flatnonzero(lp.random == entry), lp.column[entry]
    value = jobs.outcomes[:, random[0]].take(jobs.outcome) if len(random) else lp.value[entry]
    return np.asarray(value * jobs.states[:, column - 1].take(jobs.state) if column else value)


@functools.cache
def _spread(width: int) -> Ints:
    """Each cell's number, with its bits so far apart."""
    bits = np.arange(_BITS)
    return np.asarray(((np.arange(2**_BITS)[:, None] >> bits & 1) << bits * width).sum(axis=1))
