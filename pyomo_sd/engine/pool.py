"""The dual solutions found so far. Each bounds the recourse cost from below, for all outcomes."""

import numpy as np

from pyomo_sd.engine.kernel.argmax import sum_minorants
from pyomo_sd.engine.oracle import Minorants
from pyomo_sd.engine.standard_form import StandardForm
from pyomo_sd.program.arrays import Floats, Ints, Singles

# Duals that agree in all but this many of their 52 bits count as one.
_IGNORED_BITS = 16


class DualPool:
    def __init__(self, form: StandardForm) -> None:
        self.entry_column = form.entry_column
        self._width = form.linking.shape[1]
        self._stored = Minorants(np.zeros((64, self._width)), np.zeros((64, len(form.entry_row))))
        self._ids: dict[int, int] = {}
        self._probe = 2 + np.sin(np.arange(1.0, 1 + self._width + len(form.entry_row)) ** 2)

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def numbers(self) -> int:
        return len(self) * len(self._probe)

    @property
    def affine(self) -> Floats:
        return self._stored.affine[: len(self)]

    @property
    def response(self) -> Floats:
        return self._stored.response[: len(self)]

    def __getitem__(self, ids: Ints) -> Minorants:
        return self._stored[ids]

    def add(self, minorants: Minorants) -> Ints:
        """Store those that are new, and return the id of each."""
        known = len(self)
        prints = minorants.affine @ self._probe[: self._width]
        prints += minorants.response @ self._probe[self._width :]
        keys = (prints.view(np.int64) + (1 << _IGNORED_BITS - 1)) >> _IGNORED_BITS
        table = self._ids
        ids = np.array([table.setdefault(key, len(table)) for key in keys.tolist()], np.uint32)
        if len(self) > known:
            self._make_room(known)
            new = ids >= known
            self._stored.affine[ids[new]] = minorants.affine[new]
            self._stored.response[ids[new]] = minorants.response[new]
        return ids

    def cut(self, choice: Ints, deviations: Floats, weights: Floats) -> Floats:
        """The weighted sum over the outcomes of each one's chosen minorant."""
        total, by_entry = np.zeros(self._width), np.zeros(len(self.entry_column))
        stored = self._stored
        sum_minorants(stored.affine, stored.response, deviations, choice, weights, total, by_entry)
        return total + np.bincount(self.entry_column, by_entry, self._width)

    def scores(self, point: Floats, deviations: Floats, ids: Ints | slice) -> Singles:
        """Roughly, the value of these duals (columns) for these outcomes (rows)."""
        response = self.response[ids] * point[self.entry_column]
        scores = deviations.astype(np.float32) @ response.astype(np.float32).T
        offsets = self.affine[ids] @ point
        scores += (offsets - offsets.max()).astype(np.float32)
        return scores

    def _make_room(self, filled: int) -> None:
        old = self._stored
        if len(self) > len(old.affine):
            capacity = 2 * len(self)
            self._stored = Minorants(
                np.zeros((capacity, self._width)), np.zeros((capacity, len(self.entry_column)))
            )
            self._stored.affine[:filled] = old.affine[:filled]
            self._stored.response[:filled] = old.response[:filled]
