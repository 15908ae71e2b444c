"""Removing the variables that have one value in every outcome, and the rows that this empties."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from pyomo_sd.presolve.cancellation import EPSILON, IMPLIED_ERROR, clean_sum, nearest_decimal
from pyomo_sd.presolve.draft import Draft
from pyomo_sd.presolve.pricing import RemovedColumn, for_pricing
from pyomo_sd.presolve.ranges import Contradiction
from pyomo_sd.presolve.reduction import Duals, Reduction, Values
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import Term, add, interval, is_random, multiply

_SATISFIED = 1e-14  # the share of its terms by which rounding may have an emptied row missed


@dataclass(frozen=True)
class FixedVariables(Reduction):
    """A variable is fixed if its bounds meet, or if it is the last one left in an equation."""

    values: dict[str, float]  # of the first stage
    priced: list[RemovedColumn]

    @classmethod
    def apply(cls, draft: Draft) -> Self | None:
        ranges, found = draft.ranges, _Search(draft)
        values = {ranges.column_names[j]: value for j, value in found.values.items()}
        rows = sorted({i for j in found.values for i in ranges.rows_of(j)})
        priced = [one for j in found.values for one in for_pricing(draft, j, found.pivots.get(j))]
        for i in rows:
            _substitute_in_row(draft, i, values)
        has_products = _substitute_in_products(draft, values)
        removed = [_remove(draft, name, value) for name, value in values.items()]
        if not (rows or has_products or any(removed)):
            return None
        return cls({k: v for k, v in values.items() if draft.model.columns[k].stage == 1}, priced)

    def invert(self, values: Values) -> None:
        values.update(self.values)

    def invert_duals(self, duals: Duals) -> None:
        for column in reversed(self.priced):
            column.price(duals)


class _Search:
    """The fixed variables' `values` by position, in the order in which they follow."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._ranges = draft, (ranges := draft.ranges)
        self.values: dict[int, float] = {}
        self.pivots: dict[int, str] = {}
        self._by_name: dict[str, float] = {}
        self._is_pivot = ranges.is_equation & ~ranges.is_random_row
        self._left = ranges.row_lengths.copy()
        # The sum of the positions that are left in a row, which in the end is the last of them.
        self._last = np.bincount(ranges.row, ranges.column, len(self._left)).astype(int)
        self._singletons = np.flatnonzero(self._is_pivot & (self._left == 1)).tolist()
        lower, upper = np.where(ranges.integer, ranges.implied, ranges.declared)
        for j in np.flatnonzero((lower == upper) & draft.is_removable).tolist():
            self._fix(j, float(lower[j]))
        self._follow_equations()
        if not draft.scope.needs_duals:
            self._fix_forced()
            self._follow_equations()

    def _fix(self, j: int, value: float) -> None:
        self.values[j] = self._by_name[self._ranges.column_names[j]] = value
        for i in self._ranges.rows_of(j):
            self._left[i] -= 1
            self._last[i] -= j
            if self._left[i] == 1 and self._is_pivot[i]:
                self._singletons.append(i)

    def _follow_equations(self) -> None:
        ranges = self._ranges
        while self._singletons:
            i = self._singletons.pop()
            if self._left[i] == 1 and self._draft.is_removable[j := int(self._last[i])]:
                row = self._draft.rows[ranges.row_names[i]]
                side = clean_sum([row.rhs, row.lower, *_moved(row, self._by_name)])
                value = cast(float, side) / cast(float, row.coefficients[ranges.column_names[j]])
                value = float(np.rint(value)) if ranges.integer[j] else value
                self.pivots[j] = ranges.row_names[i]
                self._fix(j, self._within_bounds(j, value, EPSILON * abs(value)))

    def _fix_forced(self) -> None:
        """The continuous variables that inequalities leave no room."""
        lower, upper = self._ranges.implied
        size = np.minimum(np.abs(lower), np.abs(upper))
        meet = (
            np.isfinite(size) & (upper - lower <= IMPLIED_ERROR * size) & self._draft.is_removable
        )
        for j in np.flatnonzero(meet).tolist():
            if j not in self.values:
                own = [end for end in self._ranges.declared[:, j] if lower[j] <= end <= upper[j]]
                middle, error = float(lower[j] + upper[j]) / 2, float(upper[j] - lower[j])
                self._fix(j, float(own[0]) if own else self._within_bounds(j, middle, error))

    def _within_bounds(self, j: int, value: float, error: float) -> float:
        lower, upper = self._ranges.whole[:, j].tolist()
        return float(min(max(nearest_decimal(value, error), lower), upper)) + 0.0


def _moved(row: Row, values: dict[str, float]) -> list[Term]:
    """What the fixed variables add to the right-hand side."""
    return [multiply(term, -values[k]) for k, term in row.coefficients.items() if k in values]


def _substitute_in_row(draft: Draft, i: int, values: dict[str, float]) -> None:
    row = draft.edit(name := draft.ranges.row_names[i])
    parts = [row.rhs, *_moved(row, values)]
    row.rhs = clean_sum(parts)
    row.coefficients = {k: term for k, term in row.coefficients.items() if k not in values}
    if row.coefficients:
        return
    lower, upper = draft.ranges.offsets[:, i].tolist()
    least, most = interval(row.rhs, draft.support)
    error = _SATISFIED * sum(abs(part) for part in parts if isinstance(part, float))
    if -most >= lower - error and -least <= upper + error:
        draft.remove_row(name)
    elif not is_random(row.rhs):
        raise Contradiction


def _substitute_in_products(draft: Draft, values: dict[str, float]) -> bool:
    pairs = [pair for pair in draft.products if not values.keys().isdisjoint(pair)]
    costs: dict[str, Term] = defaultdict(float)
    for pair in pairs:
        fixed, other = pair if pair[0] in values else pair[::-1]
        costs[other] = add(costs[other], multiply(draft.products.pop(pair), values[fixed]))
    for name, cost in costs.items():
        draft.columns[name] = replace(draft.columns[name], cost=add(draft.columns[name].cost, cost))
    return bool(pairs)


def _remove(draft: Draft, name: str, value: float) -> bool:
    """It stays, in no row, as its stage's last variable or to carry a random cost."""
    column = draft.columns[name]
    cost = multiply(column.cost, value)
    if is_random(cost) or not draft.may_remove(name):
        draft.columns[name] = replace(column, lower=value, upper=value, integer=False)
        return False
    draft.constant = add(draft.constant, cost)
    draft.remove_column(name)
    return True
