"""The first scenario as one vector, against which a snapshot's differences are found at once.

The vector has the objective's constant; then each column's two bounds and cost; and then each
row's two limits, right-hand side and coefficients. `Differences` compares in the same order.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import INFINITE_BOUND, Flags, Floats, Ints
from pyomo_sd.modeling.creators.differences import Change, Changes, Differences, Key
from pyomo_sd.modeling.creators.snapshot import Labels, NeedsExtraction, Snapshot, Structure

_OF_COLUMN, _OF_ROW = ("lower", "upper", "cost"), ("lower", "upper", "rhs")


class _Layout(NamedTuple):
    """Where in the vector the numbers of all snapshots of one structure go."""

    structure: Structure
    places: Ints  # one past the end for a term that the first scenario lacks
    absent: Floats  # the vector's values for the rows and columns that the snapshot lacks
    domains: Floats  # the ends of the variables' domains, in two rows
    whole: Ints  # the variables that must be fixed at a whole number
    new_numbers: Ints  # the terms that the first scenario lacks
    new_keys: Ints


class _Precedent(NamedTuple):
    """A scenario that was compared in full. Most others differ from it only in `copied` numbers."""

    numbers: list[float]
    record: list[float]
    copied: list[tuple[int, int]]  # each number that is a slot's value as it stands, and the slot

    def record_of(self, numbers: list[float]) -> Floats | None:
        """None if the scenario differs in any other number."""
        expected, record = self.numbers.copy(), self.record.copy()
        for position, slot in self.copied:
            if not -INFINITE_BOUND < (number := numbers[position]) < INFINITE_BOUND:
                return None
            expected[position], record[slot] = number, number + 0.0  # which makes -0.0 plain
        return np.array(record) if expected == numbers else None


class Template:
    """It holds until `differences` learns of a new row, column or domain."""

    def __init__(self, differences: Differences, names: Mapping[tuple[str, Any], str]) -> None:
        if differences.base.products:
            raise NeedsExtraction
        self._differences, self._names, base = differences, names, differences.base
        self._column_names, self._row_names = list(base.columns), list(base.rows)
        self._columns = {name: k for k, name in enumerate(base.columns)}
        self._rows = {name: k for k, name in enumerate(base.rows)}
        values, columns = [base.constant], list[str]()
        for column in base.columns.values():
            values += column.lower, column.upper, column.cost
        for row in base.rows.values():
            values += row.lower, row.upper, row.rhs, *row.coefficients.values()
            columns += row.coefficients
        self._usual = np.array(values, float)
        lengths = np.array([len(row.coefficients) for row in base.rows.values()], int)
        self._starts = np.cumsum([1 + 3 * len(base.columns), *(3 + lengths).tolist()])
        rows = np.repeat(np.arange(len(lengths)), lengths)
        self._term_columns = np.fromiter(map(self._columns.__getitem__, columns), np.int64)
        keys = rows * len(base.columns) + self._term_columns
        order = np.argsort(keys)
        # A last key above all others gives every search a place to end.
        self._keys = np.append(keys[order], np.iinfo(int).max)
        self._key_places = np.append(self._starts[0] + 3 * (rows[order] + 1) + order, 0)
        self._slots = np.full(len(values), -1)
        self._layout: _Layout | None = None
        self._precedent: _Precedent | None = None

    def changes(self, snapshot: Snapshot) -> Changes:
        """How the scenario differs from the first. Nothing is recorded."""
        if self._layout is None or self._layout.structure != snapshot.structure:
            self._layout, self._precedent = self._layout_of(snapshot.structure), None
            return self._compared(snapshot, self._layout)
        if self._precedent and (record := self._precedent.record_of(snapshot.numbers)) is not None:
            return Changes(record, [])
        changes = self._compared(snapshot, self._layout)
        if changes.others:
            self._precedent = None
        elif self._precedent is None:
            copied = self._copied(self._layout)
            self._precedent = _Precedent(snapshot.numbers, changes.record.tolist(), copied)
        return changes

    def _copied(self, layout: _Layout) -> list[tuple[int, int]]:
        """The numbers that make up a slot alone. Bounds do not, since domains may narrow them."""
        slots = np.append(self._slots, -1)[layout.places]
        slots[: layout.domains.size] = -1
        positions = np.flatnonzero((slots >= 0) & (np.bincount(layout.places)[layout.places] == 1))
        return list(zip(positions.tolist(), slots[positions].tolist(), strict=True))

    def _compared(self, snapshot: Snapshot, layout: _Layout) -> Changes:
        numbers = np.array(snapshot.numbers, float)
        _settle_bounds(numbers, layout)
        values = np.bincount(layout.places, numbers, len(self._usual) + 1)[:-1] + layout.absent
        places = (values != self._usual).nonzero()[0]
        own, slots = values[places], self._slots[places]
        record, others = self._differences.usual(), self._new_terms(numbers, layout)
        is_plain = (slots >= 0) & (np.abs(own) < INFINITE_BOUND)
        record[slots[is_plain]] = own[is_plain]
        if not is_plain.all():
            others += self._named(places[~is_plain], own[~is_plain])
            others.sort(key=lambda pair: pair[0])
        return Changes(record, [change for _, change in others])

    def _named(self, places: Ints, values: Floats) -> list[tuple[float, Change]]:
        """The changes whose slots are not known, and those to an infinite limit."""
        named: list[tuple[float, Change]] = []
        rows = (np.searchsorted(self._starts, places, "right") - 1).tolist()
        usual = self._usual[places].tolist()
        for place, row, old, new in zip(places.tolist(), rows, usual, values.tolist(), strict=True):
            key = self._key(place, row)
            is_absent = new == {"lower": -math.inf, "upper": math.inf}.get(key.attribute)
            if not (abs(new) < INFINITE_BOUND or is_absent):
                raise NeedsExtraction  # which says what is wrong
            self._slots[place] = self._differences.slot_of(key)
            named.append((place, (key, old, new)))
        return named

    def _key(self, place: int, row: int) -> Key:
        if place == 0:
            return Key("constant")
        if row < 0:
            column, attribute = divmod(place - 1, 3)
            return Key(_OF_COLUMN[attribute], "", self._column_names[column])
        if (offset := place - self._starts[row]) < 3:
            return Key(_OF_ROW[offset], self._row_names[row])
        column = self._term_columns[place - self._starts[0] - 3 * (row + 1)]
        return Key("coefficient", self._row_names[row], self._column_names[column])

    def _new_terms(self, numbers: Floats, layout: _Layout) -> list[tuple[float, Change]]:
        """The coefficients that are zero in the first scenario, each placed at its row's end."""
        if not len(layout.new_numbers):
            return []
        given, totals = numbers[layout.new_numbers], dict[int, float]()
        used = given.nonzero()[0]
        for key, term in zip(layout.new_keys[used].tolist(), given[used].tolist(), strict=True):
            totals[key] = totals.get(key, 0.0) + term
            if totals[key] == 0:
                del totals[key]
        found: list[tuple[float, Change]] = []
        for key, total in totals.items():
            if not abs(total) < INFINITE_BOUND:
                raise NeedsExtraction
            row, column = divmod(key, len(self._columns))
            named = Key("coefficient", self._row_names[row], self._column_names[column])
            found.append((self._starts[row + 1] - 0.5, (named, 0.0, total)))
        return found

    def _layout_of(self, structure: Structure) -> _Layout:
        columns = self._numbered(structure.variables, self._columns)
        rows = self._numbered(structure.rows, self._rows)
        domains = np.array(structure.domains, float).T
        _require_agreement(self._differences, structure, columns)
        whole = _whole_variables(self._differences, columns, domains[2] > 0)
        term_columns, ends = columns[structure.term_variables], structure.term_ends
        keys = np.repeat(rows, np.diff(ends)) * len(self._columns) + term_columns[ends[0] :]
        found = np.searchsorted(self._keys, keys)
        is_new = self._keys[found] != keys
        parts = (
            1 + 3 * columns,
            2 + 3 * columns,
            [0],
            (self._starts[rows, None] + np.arange(3)).ravel(),
            3 + 3 * term_columns[: ends[0]],
            np.where(is_new, len(self._usual), self._key_places[found]),
        )
        places, absent = np.concatenate(parts), self._absent(columns, rows)
        new_numbers = len(places) - len(keys) + np.flatnonzero(is_new)
        return _Layout(structure, places, absent, domains[:2], whole, new_numbers, keys[is_new])

    def _absent(self, columns: Ints, rows: Ints) -> Floats:
        """A column that a scenario lacks has no cost there, and a row that it lacks no limits."""
        values, starts = self._usual.copy(), self._starts
        of_columns = values[1 : starts[0]].reshape(-1, 3)
        values[0] = of_columns[:, 2] = of_columns[columns] = 0.0
        values[starts[:-1]], values[starts[:-1] + 1] = -math.inf, math.inf
        is_present = np.zeros(len(self._rows), bool)
        is_present[rows] = True
        values[starts[0] :][np.repeat(is_present, np.diff(starts))] = 0.0
        return values

    def _numbered(self, labels: Labels, numbers: Mapping[str, int]) -> Ints:
        names = map(self._names.get, zip(*labels, strict=True))
        found = list(map(numbers.get, names))  # type: ignore[arg-type]
        if None in (distinct := set(found)) or len(distinct) < len(found):
            raise NeedsExtraction
        return np.array(found, int)


def _require_agreement(differences: Differences, structure: Structure, columns: Ints) -> None:
    """The sense and each variable's stage must be those of the first scenario."""
    base = differences.base
    stages = np.full(len(base.columns), base.stages)
    for stage, variables in reversed(list(enumerate(structure.decided, start=1))):
        stages[columns[variables]] = stage
    is_same = structure.maximize == base.maximize and len(structure.decided) + 1 == base.stages
    if not is_same or stages.tolist() != [one.stage for one in base.columns.values()]:
        raise NeedsExtraction


def _whole_variables(differences: Differences, columns: Ints, is_integer: Flags) -> Ints:
    """The continuous variables that teach nothing new only if they are fixed at a whole number."""
    known = differences.base.columns
    was_integer = np.array([one.integer for one in known.values()], bool)[columns]
    is_first = np.array([one.stage == 1 for one in known.values()], bool)[columns]
    was_continuous = np.array([name in differences.continuous for name in known], bool)[columns]
    if (is_integer & (was_continuous | ~was_integer)).any():
        raise NeedsExtraction
    return np.flatnonzero(~(is_integer | is_first | was_continuous))


def _settle_bounds(numbers: Floats, layout: _Layout) -> None:
    """Narrow the variables' bounds to their domains, and make the very large ones infinite."""
    lower, upper = numbers[: layout.domains.size].reshape(2, -1)
    np.maximum(lower, layout.domains[0], out=lower)
    np.minimum(upper, layout.domains[1], out=upper)
    lower[lower <= -INFINITE_BOUND], upper[upper >= INFINITE_BOUND] = -math.inf, math.inf
    if len(whole := layout.whole):
        fixed = lower[whole]
        if not ((fixed == upper[whole]) & (fixed == fixed.round())).all():
            raise NeedsExtraction
