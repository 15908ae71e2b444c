"""A model's rows as inequalities for the bound propagator, with its findings by name."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.propagation import CHANGES, tighten_bounds, trail_for
from pyomo_sd.modeling.constructs.linearization import Interval
from pyomo_sd.presolve.cancellation import IMPLIED_ERROR, nearest_decimal
from pyomo_sd.presolve.intervals import Inequalities
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import Term, add, multiply

# A variable's name, and 1 for its upper bound or -1 for its lower one.
End = tuple[str, float]


class Side(NamedTuple):
    """`factors . variables <= limit`."""

    factors: dict[str, Term]
    limit: Term


class RowSides:
    """The finite sides of some rows. `interval` gives the range of each of their numbers."""

    def __init__(self, rows: Iterable[Row], names: list[str], interval: Interval) -> None:
        self._names, self._sides = names, [side for row in rows for side in _sides(row)]
        positions = {name: j for j, name in enumerate(names)}
        nonzeros = [
            (i, positions[name], *interval(factor))
            for i, side in enumerate(self._sides)
            for name, factor in side.factors.items()
        ]
        row, column, low, high = np.reshape(nonzeros, (-1, 4)).T
        least, most = np.reshape([interval(side.limit) for side in self._sides], (-1, 2)).T
        self._rows = Inequalities(row.astype(int), column.astype(int), low, high, most, least)
        self._continuous = np.zeros(len(names), bool)

    def maxima(self, given: Mapping[End, float]) -> dict[End, float]:
        """The most that each sign times its variable can be in any outcome, from those given."""
        none = np.zeros(len(self._rows.row), bool)
        system = self._rows.weakest_system(self._bounds(given), self._continuous, none)
        tighten_bounds(system, trail_for(system))  # an infeasible model is for a method to explain
        return {
            (name, sign): nearest_decimal(top, IMPLIED_ERROR * abs(top))
            for sign, bounds in ((1.0, system.upper), (-1.0, system.lower))
            for name, top in zip(self._names, (sign * bounds).tolist(), strict=True)
        }

    def reasons(self, known: Iterable[End]) -> Iterator[tuple[str, float, Side]]:
        """Each further end that a side bounds in every single outcome, in the order of deduction.

        Only signs matter for that, so each number that is finite in every outcome becomes a unit.
        """
        own = self._rows
        signs = own._replace(low=np.sign(own.low), high=np.sign(own.high))
        signs = signs._replace(side=np.ones(len(own.side)))
        bounds = self._bounds(dict.fromkeys(known, 1.0))
        system = signs.weakest_system(bounds, self._continuous, signs.low != signs.high)
        tighten_bounds(system, trail := trail_for(system))
        # The trail holds what the bounds were before each change, so it is read from its end.
        after, found = np.array([system.lower, system.upper]).T, []
        for change in reversed(range(trail.counts[CHANGES])):
            j, before = trail.column[change], trail.before[change]
            for is_upper in np.flatnonzero(np.isinf(before) & np.isfinite(after[j])):
                sign, side = 1.0 if is_upper else -1.0, self._sides[trail.reason[change]]
                found.append((self._names[j], sign, side))
            after[j] = before
        return reversed(found)

    def _bounds(self, maxima: Mapping[End, float]) -> Floats:
        return np.array(
            [[s * maxima.get((name, s), math.inf) for name in self._names] for s in (-1.0, 1.0)]
        )


def _sides(row: Row) -> Iterator[Side]:
    for sign, limit in ((1.0, row.upper), (-1.0, row.lower)):
        if limit != sign * math.inf:
            factors = {name: multiply(sign, term) for name, term in row.coefficients.items()}
            yield Side(factors, multiply(sign, add(limit, row.rhs)))
