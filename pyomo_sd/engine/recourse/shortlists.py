"""A cheap model of a fixed sample's recourse cost: a few good duals for each outcome."""

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, RiskMeasure
from pyomo_sd.engine.kernel.duals.slots import (
    Slots,
    choose_from_slots,
    offer_to_slots,
)
from pyomo_sd.engine.recourse.minorants import Minorants
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.runtime.rows import every, fill_rows, is_divided, stamp
from pyomo_sd.runtime.run import Run

_SLOTS = 32
_SLOTS_IN_ALL = 2**23
_BORROWED = 8
_LENDERS = 1024
_SCORES_AT_ONCE = 2**18
_SCORES_PER_WORK = 20  # that take as long as one nonzero of one solved outcome
_POOL_NUMBERS = 2**24


class Shortlists:
    def __init__(self, pool: DualPool, deviations: Floats, weights: Floats, run: Run) -> None:
        self._pool, self._run = pool, run
        self._deviations = deviations
        self._weights = weights
        shape = (len(weights), int(np.clip(_SLOTS_IN_ALL // len(weights), 4, _SLOTS)))
        self._slots = Slots(
            np.zeros(shape, np.uint32),
            np.full(shape, -np.inf, np.float32),
            np.zeros(shape, np.int32),
        )
        self._is_rhs = (pool.entry_column == 0).astype(float)
        self._technology_entries = np.flatnonzero(pool.entry_column).astype(np.uint32)
        self._choice = np.zeros(len(weights), np.uint32)
        self._is_served = np.full(len(weights), pool.shares_duals)
        self._clock = 1
        self._recorded_at: Floats | None = None
        # The duals' values at a nearby point, and their slopes in half the memory, for choosing.
        self._centre, self._heights = np.zeros(pool.affine.shape[1]), np.empty(0)
        self._slopes = np.empty((0, len(self._centre) - 1), np.float32)

    @property
    def is_usable(self) -> bool:
        """Whether each outcome's choice is a dual that is feasible for it."""
        return bool(self._is_served.all())

    def record(self, point: Floats, part: slice, minorants: Minorants) -> None:
        """Keep the exact duals of some outcomes. A full pool only makes the model weaker."""
        self._recorded_at = point
        if self._pool.numbers < _POOL_NUMBERS:
            self._choice[part] = self._pool.add(minorants)
            self._offer(part, self._choice[part, None])
            self._is_served[part] = True

    def cut(self, point: Floats, first_cut: Floats, risk: RiskMeasure) -> Floats:
        """The argmax cut at this point, of both stages."""
        if self._recorded_at is not None:  # put off until now, since a last solve has no use for it
            self._borrow(self._recorded_at)
            self._recentre(self._recorded_at)
            self._recorded_at = None
        self._clock += 1
        pool, scores = self._pool, np.empty(len(self._choice))
        choose_from_slots(
            self._slots,
            self._heights + self._slopes @ (point - self._centre)[1:].astype(np.float32),
            pool.response,
            self._deviations,
            self._technology_entries,
            point[pool.entry_column],
            self._clock,
            self._choice,
            scores,
        )
        if risk is EXPECTATION:
            return first_cut + pool.cut(self._choice, self._deviations, self._weights)
        weights, constant = risk.weights(scores + first_cut @ point, self._weights)
        cut = weights.sum() * first_cut + pool.cut(self._choice, self._deviations, weights)
        cut[0] += constant
        return cut

    def _borrow(self, point: Floats) -> None:
        """Offer each outcome the duals of others that come closest to its own at this point.

        It gets the best of each of a few groups, which is far quicker to find than the best few.
        """
        pool, demand = self._pool, np.bincount(self._choice, minlength=len(self._pool))
        lenders = np.argsort(demand, kind="stable")[::-1][:_LENDERS].astype(np.uint32)
        count = min(_BORROWED, len(lenders), self._slots.duals.shape[1] // 2)
        groups = np.resize(lenders, (-(-len(lenders) // count), count)).T.copy()
        length, outcomes = _SCORES_AT_ONCE // groups.size, len(self._weights)
        borrowed = np.empty((outcomes, count), np.uint32)

        def fill(rows: slice) -> tuple[()]:
            for start in range(rows.start, rows.stop, length):
                part = slice(start, start + length)
                borrowed[part] = self._best_of_each(groups, point, part)
            return ()

        # Under random costs, another rank's choice might not be feasible among this rank's duals.
        may_divide = pool.shares_duals and outcomes > length
        if may_divide and is_divided(self._run, outcomes * groups.size / _SCORES_PER_WORK):
            label = "borrow", stamp(point), len(pool), outcomes
            fill_rows(self._run, label, every(length, outcomes), fill, [borrowed])
        else:
            fill(slice(0, outcomes))
        self._offer(slice(None), borrowed)

    def _best_of_each(self, groups: Ints, point: Floats, part: slice) -> Ints:
        """An outcome's own dual stands in for a group of which none is feasible for it."""
        scores = self._pool.scores(point, self._deviations[part], groups.ravel())
        best = scores.reshape(-1, *groups.shape).argmax(axis=2)
        best += groups.shape[1] * np.arange(len(groups))
        if self._pool.shares_duals:
            return groups.take(best)
        is_feasible = np.take_along_axis(scores, best, axis=1) > -np.inf
        return np.where(is_feasible, groups.take(best), self._choice[part, None])

    def _recentre(self, point: Floats) -> None:
        pool = self._pool
        self._slopes = np.vstack(
            [self._slopes, pool.affine[len(self._slopes) :, 1:]], dtype=np.float32
        )
        self._centre, self._heights = point, pool.affine @ point

    def _offer(self, part: slice, offered: Ints) -> None:
        slots = Slots._make(array[part] for array in self._slots)
        offer_to_slots(
            slots,
            np.ascontiguousarray(offered),
            self._pool.response,
            self._deviations[part],
            self._is_rhs,
            self._clock,
        )
