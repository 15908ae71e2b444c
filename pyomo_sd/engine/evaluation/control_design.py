"""Whether a control variate pays, which duals it takes, and how many outcomes it is averaged over.

Times are reckoned from counts of work, so that the choice is the same in every run.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats, Singles
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.control import Control
from pyomo_sd.uncertainty.distributions import Factor, Quantiles
from pyomo_sd.uncertainty.sampling import Stream

_LEAST_SAMPLES, _TRIAL = 256, 32
# The duals come from one outcome for so many that are evaluated. Sparse ones can be many more.
_PILOT_SHARE, _LEAST_PILOT, _MOST_PILOT, _MOST_IF_SPARSE = 16, 64, 1024, 8192
_JUDGED, _KNOTS = 512, 8
# Rough nanoseconds: of a pivot for each column and for each row; of one product in a score.
_COLUMN, _ROW, _PRODUCT = 1.5, 12.0, 0.07
# And of one parameter: drawn from a table, from a closed form, by a search; in aligning it.
_FROM_TABLE, _FROM_FORMULA, _BY_SEARCH, _ALIGNING = 45.0, 80.0, 800.0, 50.0
_LEAST_RATIO, _MOST_RATIO = 4, 512
# It may take so many times as long as the solves, and must cut time times variance to this share.
_MOST_TIME, _WORTHWHILE = 1.0, 0.8


def may_pay(context: Context, samples: int) -> bool:
    form, distribution = context.form, context.streams.distribution
    is_plain = form.shares_duals and not form.has_integer_recourse and not distribution.has_sampler
    is_large = samples >= _LEAST_SAMPLES and len(form.entry_row) > 1
    return is_plain and is_large and not (distribution.is_costly or distribution.strata)


def control_at(context: Context, points: list[Floats], samples: int, *key: int) -> Control | None:
    """From the duals of other outcomes at the first point. None if it would not pay."""
    form, oracle, distribution = context.form, context.oracle, context.streams.distribution
    pilot, before = _Pilot(context, points, context.streams.open(*key)), oracle.work
    pilot.grow_to(_TRIAL)
    rows, columns = form.recourse.matrix.shape
    solving = (oracle.work - before) / _TRIAL * (_COLUMN * columns + _ROW * rows)
    drawing = sum(factor.size * _drawing_time(factor) for factor in distribution.factors)
    drawing += _ALIGNING * distribution.dimension * (context.streams.axis is not None)
    if _LEAST_RATIO * drawing > _MOST_TIME * solving:
        return None
    count = max(samples // _PILOT_SHARE, _LEAST_PILOT)
    pilot.grow_to(min(count, _MOST_PILOT))
    if (control := pilot.control()) is None:
        return None
    most = min(count // 2, _MOST_IF_SPARSE)
    if control.products < control.responses.size and most > _MOST_PILOT:
        pilot.grow_to(most)
        control = pilot.control() or control
    share = (drawing + _PRODUCT * control.products) / solving
    ratio = _best_ratio(*pilot.variances(), share, 1 + pilot.size / samples)
    return replace(control, ratio=ratio) if ratio else None


def _drawing_time(factor: Factor) -> float:
    if not isinstance(factor, Quantiles):
        return _FROM_TABLE
    return _FROM_FORMULA if factor.laws and factor.laws[0].name != "gamma" else _BY_SEARCH


def _best_ratio(whole: float, residual: float, share: float, fixed: float) -> int:
    """Zero if none is worthwhile. `share` and `fixed` are times, with a solve's as the unit."""
    ratios = _LEAST_RATIO << np.arange(round(math.log2(_MOST_RATIO / _LEAST_RATIO)) + 1)
    products = (residual + max(whole - residual, 0.0) / ratios) * (fixed + share * ratios)
    products[share * ratios > _MOST_TIME] = np.inf
    return int(ratios[products.argmin()]) if products.min() < _WORTHWHILE * whole else 0


def distinct_rows(table: Singles) -> Singles:
    """By hashing, which is far quicker than `np.unique`. The two signs of zero count as one."""
    return table[list({own.tobytes(): k for k, own in enumerate(table + 0.0)}.values())]


def _less_smooth_part(values: Floats, places: Floats) -> Floats:
    """What a piecewise linear function of the places leaves of the values."""
    knots = np.quantile(places, np.linspace(0, 1, _KNOTS, endpoint=False))
    pieces = np.column_stack([np.ones(len(places)), np.maximum(places[:, None] - knots, 0.0)])
    return np.asarray(values - pieces @ np.linalg.lstsq(pieces, values)[0])


class _Pilot:
    """Outcomes that are solved for their duals. Those with no recourse are left out."""

    def __init__(self, context: Context, points: list[Floats], stream: Stream) -> None:
        self._context, self._points, self._stream, self.size = context, np.array(points), stream, 0
        self._parts: list[tuple[Floats, ...]] = []

    def grow_to(self, size: int) -> None:
        form, oracle, point = self._context.form, self._context.oracle, self._points[0]
        for part in oracle.parts(size - self.size):
            deviations = form.deviations(self._stream.draw(part.stop - part.start))
            values, duals = oracle.solve(point, deviations)
            own = duals.affine @ self._points.T, duals.response * point[form.entry_column]
            self._parts.append(tuple(a[np.isfinite(values)] for a in (*own, deviations, values)))
        self.size = size

    def control(self) -> Control | None:
        offsets, responses, _, _ = self._arrays()
        if not len(offsets):
            return None
        level, count = float(offsets[:, 0].max()), len(self._points)
        table = distinct_rows(np.hstack([offsets - level, responses]).astype(np.float32)).T
        return Control(level, table[:count].copy(), table[count:].copy(), _LEAST_RATIO)

    def variances(self) -> tuple[float, float]:
        """Of the cost, and of what the other outcomes' duals miss of it.

        What the samples average almost exactly is left out: a linear function if they are
        stratified, and any function of their axis.
        """
        offsets, responses, deviations, values = self._arrays()
        deviations, values = deviations[:_JUDGED], values[:_JUDGED]
        if len(values) < 2:
            return 0.0, 0.0
        scores = deviations @ responses.T
        scores += offsets[:, 0]
        np.fill_diagonal(scores, -np.inf)
        missed = values - scores.max(axis=1)
        if self._context.streams.scheme != "iid":
            values = values - deviations @ responses.mean(axis=0)
        if self._context.streams.axis is not None:
            along = np.linalg.svd(responses - responses.mean(axis=0), full_matrices=False)[2][0]
            values = _less_smooth_part(values, deviations @ along)
        return float(values.var()), float(missed.var())

    def _arrays(self) -> list[Floats]:
        return [np.concatenate(own) for own in zip(*self._parts, strict=True)]
