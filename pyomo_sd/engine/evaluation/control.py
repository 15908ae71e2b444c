"""A control variate for the evaluation: the best of some stored duals in each outcome.

It follows the recourse cost closely and is far cheaper, so it is averaged over many more outcomes.
What it errs by in a batch then shows most of what the batch's own mean errs by.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sd.arrays import Floats, Singles
from pyomo_sd.engine.context import Context
from pyomo_sd.storage.archive import storable

_PILOT_SHARE, _LEAST_PILOT, _MOST_PILOT = 16, 256, 1024
_TRIAL = 32
# Rough nanoseconds: of a pivot for each column and for each row; of the control for each random
# entry, and for each entry and dual.
_COLUMN, _ROW, _DRAW, _SCORE = 1.5, 12.0, 45.0, 0.07
# It may add this share to the time, and is not worth having for fewer outcomes than the least.
_SHARE, _LEAST_RATIO, _MOST_RATIO = 0.5, 4, 64
_SCORES_AT_ONCE = 2**18


@storable("Control")
@dataclass(frozen=True)
class Control:
    level: float
    offsets: Singles
    responses: Singles  # by entry and dual
    ratio: int  # of its own outcomes to those that are solved

    def values(self, deviations: Floats) -> Floats:
        length, found = max(_SCORES_AT_ONCE // len(self.offsets), 1), np.empty(len(deviations))
        for start in range(0, len(found), length):
            scores = deviations[start : start + length].astype(np.float32) @ self.responses
            scores += self.offsets
            found[start : start + length] = scores.max(axis=1)
        return self.level + found

    def mean(
        self, context: Context, size: int, scorer: Callable[[Floats], Floats], *key: int
    ) -> float:
        """Over outcomes of its own, for a batch of this size."""
        stream, count, total = context.streams.open(*key), size * self.ratio, 0.0
        length = 1 << (_SCORES_AT_ONCE // len(self.responses) + 1).bit_length()
        for start in range(0, count, length):
            deviations = context.form.deviations(stream.draw(min(length, count - start)))
            total += scorer(self.values(deviations)).sum()
        return total / count


def may_pay(context: Context, samples: int) -> bool:
    form, distribution = context.form, context.streams.distribution
    is_plain = form.shares_duals and not form.has_integer_recourse and not distribution.has_sampler
    is_large = samples >= _PILOT_SHARE * _LEAST_PILOT and len(form.entry_row) > 1
    return is_plain and is_large and not distribution.is_costly


def control_at(context: Context, point: Floats, samples: int, *key: int) -> Control | None:
    """From the duals of other outcomes. None if solving is not much dearer than it would be."""
    form, oracle, count = context.form, context.oracle, min(samples // _PILOT_SHARE, _MOST_PILOT)
    stream, before = context.streams.open(*key), oracle.work
    oracle.values(point, form.deviations(stream.draw(_TRIAL)))
    rows, columns = form.recourse.matrix.shape
    solving = (oracle.work - before) / _TRIAL * (_COLUMN * columns + _ROW * rows)
    ratio = _SHARE * solving / (len(form.entry_row) * (_DRAW + _SCORE * count))
    if ratio < _LEAST_RATIO:
        return None
    parts = []
    for part in oracle.parts(count):
        values, duals = oracle.solve(point, form.deviations(stream.draw(part.stop - part.start)))
        own = np.column_stack([duals.affine @ point, duals.response * point[form.entry_column]])
        parts.append(own[np.isfinite(values)])
    if not len(table := np.vstack(parts)):
        return None
    table[:, 0] -= (level := float(table[:, 0].max()))
    singles = np.unique(table.astype(np.float32), axis=0).T.copy()
    return Control(
        level, singles[0], singles[1:], min(1 << int(ratio).bit_length() - 1, _MOST_RATIO)
    )


def controlled(means: Floats, errors: Floats) -> Floats:
    """The batches' means, less a multiple of the control's errors, whose expectation is zero.

    Each batch's multiple is fitted to the other batches, so that it brings no bias.
    """
    others = ~np.eye(len(means), dtype=bool)
    x, y = (np.tile(own, (len(own), 1))[others].reshape(len(own), -1) for own in (errors, means))
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    slopes = (x * y).sum(axis=1) / np.maximum((x * x).sum(axis=1), 1e-300)
    return np.asarray(means - np.clip(slopes, 0.0, 1.5) * errors)
