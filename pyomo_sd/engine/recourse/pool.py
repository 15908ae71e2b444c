"""The duals found so far. Each bounds the recourse cost from below, wherever it is feasible."""

from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints, Singles
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.kernel.argmax import strike_infeasible, sum_minorants
from pyomo_sd.engine.recourse.minorants import Minorants, signed_deviations

# Duals that agree in all but this many of their 52 bits count as one.
_IGNORED_BITS = 16
# With so many outcomes for each stored dual, most are repeats, and are looked up only once.
_MANY_PER_DUAL = 4


class DualPool:
    def __init__(self, form: StandardForm) -> None:
        self.entry_column = form.entry_column
        self._width = form.linking.shape[1]
        self.shares_duals = form.shares_duals
        self._form = form
        widths = (self._width, len(form.entry_row), 2 * len(form.varying.entries))
        self._stored = Minorants._make(np.zeros((64, width)) for width in widths)
        self._ids: dict[int, int] = {}
        self._probes = np.split(
            2 + np.sin(np.arange(1.0, 1 + sum(widths)) ** 2), np.cumsum(widths[:2])
        )

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def numbers(self) -> int:
        return len(self) * sum(map(len, self._probes))

    @property
    def affine(self) -> Floats:
        return self._stored.affine[: len(self)]

    @property
    def response(self) -> Floats:
        return self._stored.response[: len(self)]

    def __getitem__(self, ids: Ints) -> Minorants:
        return self._stored.take(ids)

    def state(self) -> dict[str, Any]:
        stored = {name: part[: len(self)].copy() for name, part in self._stored._asdict().items()}
        return {"keys": np.array(list(self._ids), np.int64), **stored}

    def restore(self, state: dict[str, Any]) -> None:
        self._ids = {key: index for index, key in enumerate(state["keys"].tolist())}
        self._stored = Minorants._make(state[name].copy() for name in Minorants._fields)

    def add(self, minorants: Minorants) -> Ints:
        """Store those that are new, and return the id of each."""
        known = len(self)
        prints = minorants.affine @ self._probes[0] + minorants.response @ self._probes[1]
        if minorants.floors.size:
            prints += np.arctan(minorants.floors) @ self._probes[2]
        keys = (prints.view(np.int64) + (1 << _IGNORED_BITS - 1)) >> _IGNORED_BITS
        ids = self._ids_of(keys)
        if len(self) > known:
            self._make_room(known)
            new = ids >= known
            for stored, given in zip(self._stored, minorants, strict=True):
                stored[ids[new]] = given[new]
        return ids

    def keep_only(self, ids: Ints) -> Ints:
        """Forget all other duals, and return the new ids of these."""
        kept, positions = np.unique(ids, return_inverse=True)
        minorants, self._ids = self[kept], {}
        return self.add(minorants)[positions].reshape(ids.shape)

    def at(self, ids: Ints, deviations: Floats) -> Minorants:
        """These duals for these outcomes, on which a dual in this pool does not depend."""
        return self[ids]

    def values(self, point: Floats, choice: Ints, deviations: Floats) -> Floats:
        """Each outcome's chosen minorant at this point."""
        shifts = (self.response[choice] * deviations) @ point[self.entry_column]
        return np.asarray((self.affine @ point)[choice] + shifts)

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
        self.strike_infeasible(scores, deviations, ids)
        return scores

    def strike_infeasible(self, scores: Singles, deviations: Floats, ids: Ints | slice) -> None:
        """Test each dual for feasibility under each outcome's costs."""
        if not self.shares_duals:
            floors = self._stored.floors[: len(self)][ids]
            strike_infeasible(floors, signed_deviations(self._form, deviations), scores)

    def _ids_of(self, keys: Ints) -> Ints:
        """New keys are numbered as they come."""
        table = self._ids
        if len(keys) < _MANY_PER_DUAL * len(table) and table:
            return np.array([table.setdefault(key, len(table)) for key in keys.tolist()], np.uint32)
        distinct, first, places = np.unique(keys, return_index=True, return_inverse=True)
        ids, order = np.empty(len(distinct), np.uint32), first.argsort()
        ids[order] = [table.setdefault(key, len(table)) for key in distinct[order].tolist()]
        return ids[places]

    def _make_room(self, filled: int) -> None:
        old = self._stored
        if len(self) > len(old.affine):
            capacity = len(self) * 3 // 2
            self._stored = Minorants._make(np.zeros((capacity, part.shape[1])) for part in old)
            for new, part in zip(self._stored, old, strict=True):
                new[:filled] = part[:filled]
