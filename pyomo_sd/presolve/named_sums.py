"""Substituting the variables that only name a sum: implied free ones, defined by an equation."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self, cast

import numpy as np

from pyomo_sd.arrays import Flags, Ints
from pyomo_sd.presolve.cancellation import clean_sum
from pyomo_sd.presolve.draft import Draft
from pyomo_sd.presolve.intervals import term_ranges
from pyomo_sd.presolve.pricing import RemovedColumn, for_pricing
from pyomo_sd.presolve.ranges import Ranges
from pyomo_sd.presolve.reduction import Duals, Reduction, Values
from pyomo_sd.uncertainty.formula import Term, interval, is_random, multiply

_LARGEST_MULTIPLE = 1e3  # of the equation that is added to another row, so big-Ms never compound
_FEW_USES = 3  # a variable in more rows is tried only once, since each try reads them all


class Definition(NamedTuple):
    """A variable as `constant + weights . others`."""

    name: str
    constant: Term
    weights: dict[str, Term]


@dataclass(frozen=True)
class NamedSums(Reduction):
    """The variable is continuous, its bounds follow from its equation, and its rows are all in
    its own stage. The substitution adds no nonzeros, and makes no earlier stage's cost random.
    """

    definitions: list[Definition]  # of the first stage
    priced: list[RemovedColumn]

    @classmethod
    def apply(cls, draft: Draft) -> Self | None:
        ranges, found, count = draft.ranges, cls([], []), 0
        # Those whose rows or bounds another substitution relies on, or has added to.
        locked = {name for pair in draft.products for name in pair}
        stage_of = cache(lambda name: draft.stage_of(draft.rows[name]))
        for k in _candidates(draft).tolist():
            i, j = int(ranges.row[k]), int(ranges.column[k])
            name, pivot = ranges.column_names[j], ranges.row_names[i]
            if name in locked or pivot in draft.edited or name not in draft.columns:
                continue
            uses = [ranges.row_names[other] for other in ranges.rows_of(j) if other != i]
            if len(uses) > _FEW_USES:
                locked.add(name)
            if not all(use in draft.rows for use in uses) or not draft.may_remove(name):
                continue
            if any(stage_of(row) != ranges.stage[j] for row in (pivot, *uses)):
                continue
            definition = _definition(draft, name, pivot)
            locked.update(definition.weights)  # also if it fails, or a long row is read many times
            if _is_safe(draft, definition, pivot, uses) and _is_implied_free(draft, definition, j):
                found.priced.extend(for_pricing(draft, j, pivot))
                found.definitions.extend([definition] * bool(ranges.stage[j] == 1))
                _substitute(draft, definition, pivot, uses)
                count += 1
        return found if count else None

    def invert(self, values: Values) -> None:
        for name, constant, weights in reversed(self.definitions):
            if weights.keys() <= values.keys():  # else it is a helper, among other helpers
                values[name] = cast(float, constant) + sum(
                    w * values[k] for k, w in weights.items()
                )

    def invert_duals(self, duals: Duals) -> None:
        for column in reversed(self.priced):
            column.price(duals)


def _candidates(draft: Draft) -> Ints:
    """The nonzeros that may be pivots, free variables first, and then the shortest equations."""
    ranges, count = draft.ranges, len(draft.ranges.column_names)
    row, column = ranges.row, ranges.column
    is_unfit = ranges.is_random | (ranges.latest_stage[row] > ranges.stage[column])
    may_go = draft.is_removable & ~ranges.integer & (np.bincount(column, is_unfit, count) == 0)
    terms, uses = ranges.row_lengths[row] - 1, np.bincount(column, minlength=count)[column] - 1
    is_sparse = np.where(ranges.is_random_row[row], uses <= 1, terms * uses <= terms + uses + 1)
    chosen = may_go[column] & ranges.is_equation[row] & is_sparse & (terms > 0)
    if chosen.any():
        chosen &= _seems_implied_free(ranges)
    found = np.flatnonzero(chosen)
    bounded_sides = np.isfinite(ranges.declared[:, column[found]]).sum(axis=0)
    return found[np.lexsort((terms[found], bounded_sides))]


def _seems_implied_free(ranges: Ranges) -> Flags:
    """For each nonzero of an equation: whether, at either of its variable's bounds, the other
    terms cannot push it past that. Rounding error counts in its favour.
    """
    least, most = term_ranges(ranges.values, ranges.declared[:, ranges.column])
    holds, sides = np.ones(len(least), bool), ranges.rhs + ranges.offsets
    for own, others, limit in ((least, most, sides[0]), (-most, -least, -sides[1])):
        is_endless = np.isinf(others)
        finite = np.where(is_endless, 0.0, others)
        total, size, endless = (
            np.bincount(ranges.row, part, len(limit))[ranges.row]
            for part in (finite, np.abs(finite), is_endless)
        )
        reaches = own + (total - finite) <= limit[ranges.row] + 1e-12 * size
        holds &= np.isinf(own) | (reaches & (endless == is_endless))
    return holds


def _definition(draft: Draft, name: str, pivot: str) -> Definition:
    row = draft.rows[pivot]
    divisor = cast(float, row.coefficients[name])
    weights = {k: _divided(term, -divisor) for k, term in row.coefficients.items() if k != name}
    return Definition(name, _divided(clean_sum([row.rhs, row.lower]), divisor), weights)


def _divided(term: Term, divisor: float) -> Term:
    return term / divisor if isinstance(term, float) else multiply(1 / divisor, term)


def _is_safe(draft: Draft, definition: Definition, pivot: str, uses: list[str]) -> bool:
    name, constant, weights = definition
    own, divisor = draft.columns[name], cast(float, draft.rows[pivot].coefficients[name])
    multiples = (abs(cast(float, draft.rows[use].coefficients[name]) / divisor) for use in uses)
    if not all(1 / _LARGEST_MULTIPLE <= one <= _LARGEST_MULTIPLE for one in multiples):
        return False
    if own.stage == 1 and not own.is_helper and any(draft.columns[k].is_helper for k in weights):
        return False  # a decision has no values for helpers
    earlier = (term for k, term in weights.items() if draft.columns[k].stage < own.stage)
    return own.cost == 0 or not any(map(is_random, (own.cost, constant, *earlier)))


def _is_implied_free(draft: Draft, definition: Definition, j: int) -> bool:
    """By the other variables' own bounds, in every outcome."""
    lower, upper = draft.ranges.declared[:, j].tolist()
    if lower == -math.inf and upper == math.inf:
        return True
    weights = np.array([interval(term, draft.support) for term in definition.weights.values()])
    bounds = [(draft.columns[k].lower, draft.columns[k].upper) for k in definition.weights]
    terms = term_ranges(weights.T, np.array(bounds).T)
    least, most = np.add(interval(definition.constant, draft.support), np.sum(terms, axis=1))
    return bool(lower <= least and most <= upper)


def _substitute(draft: Draft, definition: Definition, pivot: str, uses: list[str]) -> None:
    name, constant, weights = definition
    for row in map(draft.edit, uses):
        factor = row.coefficients.pop(name)
        row.rhs = clean_sum([row.rhs, multiply(multiply(-1.0, factor), constant)])
        for other, weight in weights.items():
            row.coefficients[other] = _plus(row.coefficients.get(other, 0.0), factor, weight)
    if (cost := draft.columns[name].cost) != 0:
        draft.constant = _plus(draft.constant, cost, constant)
        for other, weight in weights.items():
            column = draft.columns[other]
            draft.columns[other] = replace(column, cost=_plus(column.cost, cost, weight))
    draft.remove_row(pivot)
    draft.remove_column(name)


def _plus(term: Term, factor: Term, weight: Term) -> Term:
    added = multiply(factor, weight)
    return added if term == 0 else clean_sum([term, added])
