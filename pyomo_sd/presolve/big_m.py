"""Coefficient tightening (Savelsbergh, 1994): each big-M shrinks to what the bounds imply.

Suppose that an inequality can be exceeded by at most `excess`, and that an integer variable's
coefficient is larger. Then the row holds whenever that variable is a step or more from its worst
bound, and a coefficient of `excess` does as well. At that bound the row stays as it was.
"""

import math
from typing import Self, cast

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.presolve.cancellation import IMPLIED_ERROR, clean_sum, nearest_decimal
from pyomo_sd.presolve.draft import Draft
from pyomo_sd.presolve.intervals import term_ranges
from pyomo_sd.presolve.reduction import Reduction
from pyomo_sd.uncertainty.formula import interval

_LEAST_SHRINKING = 2.0  # the factor
_SMALLEST = 1e-4  # the share of the row's other numbers below which a new coefficient is not taken
_HARMLESS = 100.0  # the multiple of those that is taken in a row that never binds


class BigM(Reduction):
    """`y <= 1e8 * x` becomes `y <= 8 * x`, if `x` is binary and `y` is at most 8."""

    @classmethod
    def apply(cls, draft: Draft) -> Self | None:
        ranges, own = draft.ranges, draft.ranges.inequalities
        if not ranges.integer.any():
            return None
        bounds = np.where(
            ranges.is_given, ranges.whole[:, own.column], ranges.implied[:, own.column]
        )
        greatest = term_ranges(np.array([own.low, own.high]), bounds)[1]
        excess = own.row_sums(greatest) - own.least_side
        is_one_sided = np.tile(np.isinf(ranges.offsets).any(axis=0), 2)
        is_big = np.abs(own.low) > _LEAST_SHRINKING * np.maximum(excess, 0)[own.row]
        is_big &= ranges.integer[own.column] & (own.low == own.high) & is_one_sided[own.row]
        chosen = np.flatnonzero(np.isin(own.row, own.row[is_big]))
        chosen = chosen[np.argsort(own.row[chosen], kind="stable")]
        rows = np.split(chosen, np.flatnonzero(np.diff(own.row[chosen])) + 1) if len(chosen) else []
        worst = np.where(own.low > 0, bounds[1], bounds[0])
        shrunk = [_shrink(draft, terms, is_big, greatest, worst) for terms in rows]
        return cls() if any(shrunk) else None


def _shrink(draft: Draft, terms: Ints, is_big: Flags, greatest: Floats, worst: Floats) -> bool:
    """One inequality, given by the positions of its nonzeros."""
    ranges, own = draft.ranges, draft.ranges.inequalities
    is_lower, i = divmod(int(own.row[terms[0]]), len(ranges.row_names))
    if (name := ranges.row_names[i]) in draft.edited:
        return False
    row, sign, big = draft.rows[name], -1.0 if is_lower else 1.0, terms[is_big[terms]]
    side = [row.rhs, row.lower if is_lower else row.upper]
    rest = clean_sum([*side, *(-sign * greatest[big]).tolist()])
    room = min(sign * end for end in interval(rest, draft.support))
    others = terms[~is_big[terms]]
    enough = _enough(greatest[others].tolist(), room)
    if not enough:  # the other terms are zero at their greatest, and so give no size
        enough = _HARMLESS * float(np.abs(own.low[others]).max(initial=0.0))
    shrunk = [
        (ranges.column_names[own.column[k]], sign * float(own.low[k]), float(worst[k]))
        for k in big.tolist()
        if 0 < _LEAST_SHRINKING * enough < abs(own.low[k]) and _has_bound(draft, k, worst[k])
    ]
    if shrunk:
        row = draft.edit(name)
        row.coefficients |= {variable: math.copysign(enough, old) for variable, old, _ in shrunk}
        # The large numbers cancel first, so that their error is not taken for that of the result.
        rest = clean_sum([*side, *(-old * end for _, old, end in shrunk)])
        row.rhs = clean_sum([rest, *(math.copysign(enough, old) * end for _, old, end in shrunk)])
        row.lower, row.upper = (0.0, math.inf) if is_lower else (-math.inf, 0.0)
    return bool(shrunk)


def _enough(others: list[float], room: float) -> float:
    """The size of a coefficient that lets the other terms be at their greatest."""
    size = math.fsum([*map(abs, others), abs(room)])
    excess = nearest_decimal(math.fsum([*others, -room]), IMPLIED_ERROR * size)
    return max(excess, _SMALLEST * size) if excess > 0 else _HARMLESS * size


def _has_bound(draft: Draft, k: int, worst: float) -> bool:
    """Whether a nonzero's variable has its worst bound as its own, and not only by implication."""
    own = draft.ranges.inequalities
    column = draft.columns[draft.ranges.column_names[own.column[k]]]
    if own.low[k] > 0:
        return cast(float, column.upper) <= worst
    return cast(float, column.lower) >= worst
