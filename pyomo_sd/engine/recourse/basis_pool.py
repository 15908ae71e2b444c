"""The bases found so far. Each bounds the recourse cost under all costs that keep it feasible."""

from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints, Singles
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.argmax import sum_minorants
from pyomo_sd.engine.kernel.state import DUAL_TOLERANCE, Batch
from pyomo_sd.engine.recourse.minorants import Minorants
from pyomo_sd.engine.recourse.split_duals import Splitter, cost_factors

# An outcome's own basis passes its tests by this much, so that rounding cannot leave it with none.
_MARGIN = DUAL_TOLERANCE / 4
# Duals count as one if their fingerprints agree to this share.
_ALIKE = 1e-11
_OUTCOMES_AT_ONCE = 32


class BasisPool:
    """The counterpart of `DualPool` for random costs (Liu, 2016, chapter 4)."""

    def __init__(self, form: RecourseForm) -> None:
        self.entry_column = form.entry_column
        self._form, self._splitter = form, Splitter(form)
        self._terms = 1 + len(form.varying.cost_entry)
        self._prints = np.empty((0, self._terms))
        self._affine = np.empty((0, self._terms, form.linking.shape[1]))
        self._response = np.empty((0, self._terms, len(form.entry_row)))
        self._tests, self._starts = np.empty((0, self._terms)), np.zeros(1, np.int64)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def state(self) -> dict[str, Any]:
        return {
            "prints": self._prints,
            "affine": self._affine[: len(self)].copy(),
            "response": self._response[: len(self)].copy(),
            "tests": self._tests,
            "starts": self._starts,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._prints = state["prints"]
        self._affine, self._response = state["affine"].copy(), state["response"].copy()
        self._tests, self._starts = state["tests"], state["starts"]

    def add(self, answers: Batch) -> Ints:
        """Store the optimal bases that are needed, and return one's id for each outcome.

        A degenerate dual has many bases. One is needed only if no stored one gives its dual.
        """
        ids = np.empty(len(answers.values), np.uint32)
        for start in range(0, len(ids), _OUTCOMES_AT_ONCE):
            part = slice(start, start + _OUTCOMES_AT_ONCE)
            ids[part] = self._add(answers.part(part))
        return ids

    def at(self, ids: Ints, deviations: Floats) -> Minorants:
        """These bases' duals under the costs (4.13) of the outcomes along the last axis."""
        factors = cost_factors(self._form, deviations)
        affine, response = (
            np.einsum("nk,...nkj->...nj", factors, part[ids])
            for part in (self._affine, self._response)
        )
        return Minorants(affine, response, np.empty((*ids.shape, 0)))

    def values(self, point: Floats, choice: Ints, deviations: Floats) -> Floats:
        """Each outcome's chosen minorant at this point."""
        shifts = np.einsum(
            "nke,ne->nk", self._response[choice], deviations * point[self.entry_column]
        )
        by_term = (self._affine[: len(self)] @ point)[choice] + shifts
        return np.asarray((by_term * cost_factors(self._form, deviations)).sum(axis=1))

    def cut(self, choice: Ints, deviations: Floats, weights: Floats) -> Floats:
        """The weighted sum over the outcomes of each one's chosen minorant."""
        affine, response = (one.reshape(-1, one.shape[2]) for one in (self._affine, self._response))
        total, by_entry = np.zeros(affine.shape[1]), np.zeros(len(self.entry_column))
        for term, factor in enumerate(cost_factors(self._form, deviations).T):
            rows = (choice * self._terms + term).astype(np.uint32)
            sum_minorants(affine, response, deviations, rows, weights * factor, total, by_entry)
        return total + np.bincount(self.entry_column, by_entry, len(total))

    def is_feasible(self, deviations: Floats, first: int = 0) -> Ints:
        """Whether each basis from the `first` on (columns) is dual feasible for each outcome."""
        starts, factors = self._starts[first:], cost_factors(self._form, deviations)
        fails = factors @ self._tests[starts[0] :].T < 0
        return np.asarray(~np.logical_or.reduceat(fails, starts[:-1] - starts[0], axis=1))

    def fixed_scores(self, deviations: Floats, first: int = 0) -> Floats:
        """The part of each basis's value that is the same at every point. -inf where infeasible."""
        response = self._response[first : len(self)]
        factors = cost_factors(self._form, deviations)
        products = factors[:, :, None] * (deviations * (self.entry_column == 0))[:, None, :]
        scores = products.reshape(len(factors), -1) @ response.reshape(len(response), -1).T
        return np.where(self.is_feasible(deviations, first), scores, -np.inf)

    def moving_scores(self, points: Floats, deviations: Floats) -> tuple[Singles, Singles]:
        """A matrix, and one for each point, whose product is the rest of those values.

        For precision's sake they are relative to the last basis's.
        """
        moved, count = np.flatnonzero(self.entry_column), len(self)
        entries = np.column_stack([np.ones(len(deviations)), deviations[:, moved]])
        products = cost_factors(self._form, deviations)[:, :, None] * entries[:, None, :]
        offsets = points @ self._affine[:count].reshape(-1, points.shape[1]).T
        slopes = self._response[:count, :, moved] * points[:, None, None, self.entry_column[moved]]
        own = np.concatenate([offsets.reshape(len(points), count, self._terms, 1), slopes], axis=3)
        own = (own - own[:, -1:]).reshape(len(points), count, products[0].size).transpose(0, 2, 1)
        left = products.reshape(len(deviations), -1)
        return left.astype(np.float32), own.astype(np.float32, order="C")

    def _margins(self, ids: Ints, factors: Floats) -> Floats:
        """By how much each outcome passes the tests of its basis."""
        counts = np.diff(self._starts)[ids]
        firsts = counts.cumsum() - counts
        rows = np.arange(counts.sum()) + np.repeat(self._starts[ids] - firsts, counts)
        slack = (self._tests[rows] * factors.repeat(counts, axis=0)).sum(axis=1)
        return np.asarray(np.minimum.reduceat(slack, firsts))

    def _add(self, answers: Batch) -> Ints:
        factors = cost_factors(self._form, answers.deviations)
        prints = self._splitter.fingerprints(answers.duals)
        ids = self._giving(prints, factors)
        if len(missing := np.flatnonzero(ids < 0)) > 1:
            firsts = {answers.bases[k].tobytes(): k for k in missing[::-1].tolist()}
            self._store(answers, factors, np.array(sorted(firsts.values())))
            missing = np.flatnonzero((ids := self._giving(prints, factors)) < 0)
        if len(missing):
            ids[missing] = len(self) + np.arange(len(missing))
            self._store(answers, factors, missing)
        return ids

    def _giving(self, prints: Floats, factors: Floats) -> Ints:
        """For each outcome, a feasible basis whose dual has this fingerprint, or else -1."""
        apart = np.abs(factors @ self._prints.T - prints[:, None])
        outcomes, bases = np.nonzero(apart <= _ALIKE * np.abs(prints[:, None]))
        ids = np.full(len(prints), -1)
        if len(bases):
            passes = self._margins(bases, factors[outcomes]) >= _MARGIN
            np.maximum.at(ids, outcomes[passes], bases[passes])
        return ids

    def _store(self, answers: Batch, factors: Floats, outcomes: Ints) -> None:
        found = answers.bases[outcomes], answers.duals[outcomes], answers.constants[outcomes]
        new = self._splitter.split(*found, factors[outcomes])
        self._affine = _written(self._affine, len(self), new.affine)
        self._response = _written(self._response, len(self), new.response)
        self._prints = np.vstack([self._prints, new.prints])
        self._tests = np.vstack([self._tests, new.tests])
        self._starts = np.append(self._starts, self._starts[-1] + new.test_counts.cumsum())


def _written(array: Floats, start: int, rows: Floats) -> Floats:
    """The array with these rows from `start` on, made larger if it has no room."""
    if (end := start + len(rows)) > len(array):
        array = np.concatenate([array[:start], np.zeros((end * 3 // 2 - start, *rows.shape[1:]))])
    array[start:end] = rows
    return array
