"""A partition of the unit cube that gives each rare event a stratum of its own.

An event is an interval of one coordinate. The usual stratum has no event. Any other has its first
few events pinned, no other event in the coordinates before its frontier, and the rest left free.
"""

import bisect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats

# The weight of an outcome that is in a sample only for its constraints.
WEIGHTLESS = 2.0**-70
# Events that coincide get strata too, while those are so few and not less likely than this.
_MOST_COMBINED, _LEAST_CHANCE = 256, 1e-13


class _Stratum(NamedTuple):
    events: tuple[int, ...]
    frontier: int  # among the coordinates that have events
    probability: float


class Strata:
    """`intervals` has, by coordinate, a row with the start and the width of each event in order."""

    def __init__(self, intervals: Mapping[int, Floats]) -> None:
        self._intervals = {column: own for column, own in intervals.items() if len(own)}
        self._columns = np.array(list(self._intervals), int)
        tables = list(self._intervals.values())
        self._starts, self.widths = np.vstack([np.empty((0, 2)), *tables]).T
        self._owner = np.repeat(np.arange(len(tables)), list(map(len, tables)))
        self._calm = 1 - np.bincount(self._owner, self.widths, len(tables))
        self.usual_probability = float(self._calm.prod())
        self._strata = self._refined(self._split(_Stratum((), 0, 1.0))[1:])
        self.probabilities = np.array([one.probability for one in self._strata])

    def __len__(self) -> int:
        """The number of rare strata."""
        return len(self._strata)

    def draws_each(self, count: int) -> int:
        """How many outcomes each rare stratum gets, beside `count` usual ones."""
        if not self:
            return 0
        wanted = count * max(1 / (2 * len(self)), float(self.probabilities.mean()))
        return 1 << max(int(wanted).bit_length() - 1, 0)

    def total(self, count: int) -> int:
        """The size of a sample with so many usual outcomes."""
        return count + len(self) * self.draws_each(count)

    def usual_within(self, most: int) -> int:
        """The most usual outcomes in a sample of at most this size; zero if none fit."""
        return max(bisect.bisect_right(range(most + 1), most, key=self.total) - 1, 0)

    def usual(self, uniforms: Floats) -> Floats:
        """Points that are uniform on the usual stratum."""
        if not self:
            return uniforms
        moved = uniforms.copy()
        for (column, own), calm in zip(self._intervals.items(), self._calm, strict=True):
            skipped, levels = np.append(0.0, np.cumsum(own[:, 1])), uniforms[..., column] * calm
            passed = np.searchsorted(own[:, 0] - skipped[:-1], levels, side="right")
            moved[..., column] = levels + skipped[passed]
        return moved

    def rare(self, uniforms: Floats, first: int, each: int) -> tuple[Floats, Floats]:
        """Points from number `first` on, where each stratum has `each` in turn; and weights."""
        numbers = (first + np.arange(uniforms.shape[-2])) // each
        moved, usual = uniforms.copy(), self.usual(uniforms)
        for number in np.unique(numbers).tolist():
            rows = slice(max(number * each - first, 0), (number + 1) * each - first)
            events, frontier, _ = self._strata[number]
            moved[..., rows, self._columns[:frontier]] = usual[..., rows, self._columns[:frontier]]
            for event in events:
                column = self._columns[self._owner[event]]
                moved[..., rows, column] = (
                    self._starts[event] + self.widths[event] * uniforms[..., rows, column]
                )
        return moved, self.probabilities[numbers] / each

    def _split(self, stratum: _Stratum) -> list[_Stratum]:
        """Its part with no further event, and then its parts by the next event."""
        events, frontier, probability = stratum
        reached = probability * np.append(1.0, np.cumprod(self._calm[frontier:]))
        later = np.flatnonzero(self._owner >= frontier)
        chances = reached[self._owner[later] - frontier] * self.widths[later]
        return [_Stratum(events, len(self._calm), float(reached[-1]))] + [
            _Stratum((*events, event), int(self._owner[event]) + 1, chance)
            for event, chance in zip(later.tolist(), chances.tolist(), strict=True)
        ]

    def _refined(self, strata: list[_Stratum]) -> list[_Stratum]:
        """With all pairs of events, all triples and so on, as far as they are few."""
        while len(strata) <= _MOST_COMBINED:
            finer = [
                part
                for one in strata
                for part in (self._split(one) if self._hides_events(one) else [one])
            ]
            if not len(strata) < len(finer) <= _MOST_COMBINED:
                break
            strata = finer
        return strata

    def _hides_events(self, stratum: _Stratum) -> bool:
        further = 1 - self._calm[stratum.frontier :].prod()
        return bool(stratum.probability * further >= _LEAST_CHANCE)
