"""Replacing variables' bounds by those that the rows imply."""

from dataclasses import replace
from typing import Self

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.presolve.draft import Draft
from pyomo_sd.presolve.reduction import Reduction

_LARGEST = 1e7  # no bound at all is better than a larger one
_LOOSE = 100.0  # a bound is loose if it is so many times as far out as it need be
_WIDENING = 0.01


class IntegerBounds(Reduction):
    """An integer variable takes the implied bounds."""

    @classmethod
    def apply(cls, draft: Draft) -> Self | None:
        ranges = draft.ranges
        is_useful = np.isfinite(ranges.declared) | (np.abs(ranges.implied) <= _LARGEST)
        chosen = ranges.integer & (ranges.implied != ranges.declared) & is_useful
        return cls() if _replace_bounds(draft, chosen, ranges.implied) else None


class LooseBounds(Reduction):
    """A continuous variable's loose bound, such as 1e9 for none, gives way to the implied one.

    That is widened, so that it never binds and has no dual. After the first stage an infinite bound
    stays: it shows that a recourse exists whatever happens.
    """

    @classmethod
    def apply(cls, draft: Draft) -> Self | None:
        ranges = draft.ranges
        if draft.has_lost_columns and not draft.is_last:
            return None  # the next pass may remove more, which a bound could prevent
        outward = np.array([[-1.0], [1.0]])
        widened = ranges.implied + outward * (_WIDENING * np.abs(ranges.implied) + 1)
        is_loose = outward * ranges.declared > _LOOSE * np.maximum(np.abs(widened), 1)
        is_useful = (ranges.stage == 1) & (np.abs(widened) <= _LARGEST)
        chosen = ~ranges.integer & is_loose & (np.isfinite(ranges.declared) | is_useful)
        return cls() if _replace_bounds(draft, chosen, widened) else None


def _replace_bounds(draft: Draft, chosen: Flags, bounds: Floats) -> bool:
    has_changed = False
    for j in np.flatnonzero(chosen.any(axis=0)).tolist():
        column = draft.columns.get(name := draft.ranges.column_names[j])
        if column and column.lower != column.upper:  # else it was fixed in this pass
            lower, upper = np.where(
                chosen[:, j], bounds[:, j], draft.ranges.declared[:, j]
            ).tolist()
            draft.columns[name], has_changed = replace(column, lower=lower, upper=upper), True
    return has_changed
