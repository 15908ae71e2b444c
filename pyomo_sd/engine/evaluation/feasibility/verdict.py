"""A proof that a decision always has a recourse, or outcomes in which it has none."""

import contextlib
import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.feasibility.entries import Entries
from pyomo_sd.engine.evaluation.feasibility.hard_limits import (
    Coefficients,
    as_inequalities,
    hard_limits,
)
from pyomo_sd.engine.evaluation.feasibility.proof import Proof
from pyomo_sd.engine.kernel.state import FEASIBILITY
from pyomo_sd.errors import ModelError, NumericalError
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose

# The most combinations of listed values that are all solved, also in outcomes times nonzeros.
_MOST_LISTED, _LISTED_WORK = 2**17, 10**8
# The search starts from so many corners, each pushed out by these factors until it fails.
_STARTS, _OUTWARDS = 12, (1.0, 1.25, 2.0, 16.0)
_MOST_FAILURES = 32


class Verdict(NamedTuple):
    is_proven: bool
    failures: Floats  # outcomes that can occur, and have no recourse


def verdict_on(context: Context, point: Floats) -> Verdict:
    """For a decision with a recourse in some outcome. It is neither if time runs out."""
    if context not in _EXAMINERS:
        _EXAMINERS[context] = _Examiner(context)
    return _EXAMINERS[context].verdict(context, point)


class _Examiner:
    """What the verdicts on one problem share."""

    def __init__(self, context: Context) -> None:
        form, streams, varying = context.form, context.streams, context.form.varying
        self._form, self._none = form, np.empty((0, len(form.entry_row)))
        ends = Entries(form, streams, varying.matrix_entry).ends
        random = Coefficients(
            varying.matrix_row.astype(int), varying.matrix_column.astype(int), *ends
        )
        self._limits = limits = hard_limits(form.recourse, form.spacing, random)
        moving = form.linking_entries[limits.is_hard[form.entry_row[form.linking_entries]]]
        is_hard = limits.has_random_matrix[varying.matrix_row]
        self._entries = Entries(form, streams, np.append(moving, varying.matrix_entry[is_hard]))
        self._rows = np.append(form.entry_row[moving], varying.matrix_row[is_hard]).astype(int)
        self._moving, self._columns = moving, varying.matrix_column[is_hard]
        self._known: dict[bytes, Verdict] = {}

    def verdict(self, context: Context, point: Floats) -> Verdict:
        if not len(self._rows):
            return Verdict(True, self._none)
        if not self._entries.include(np.vstack([self._none, *context.region.witnesses])):
            return Verdict(False, self._none)
        # A coefficient multiplies a recourse variable, and moves no side.
        multipliers = np.append(point[self._form.entry_column[self._moving]], 0.0 * self._columns)
        centres = (self._form.entry_centre * self._form.entry_scale)[self._entries.numbers]
        sides = self._form.linking @ point - self._by_row(multipliers * centres)
        sizes = abs(self._form.linking) @ np.abs(point) + self._by_row(abs(multipliers * centres))
        key = np.append(sides[self._limits.is_hard], multipliers).tobytes()
        if key not in self._known:
            with contextlib.suppress(Stopped, NumericalError), context.run.budget.overtime():
                self._known[key] = self._examined(context, point, sides, sizes, multipliers)
        return self._known.get(key, Verdict(False, self._none))

    def _examined(
        self, context: Context, point: Floats, sides: Floats, sizes: Floats, multipliers: Floats
    ) -> Verdict:
        entries, rays = self._entries, [self._limits.harm]
        if self._limits.region is not None:
            ends = np.sort(np.where(multipliers != 0, entries.ends, 0.0) * multipliers, axis=0)
            low, high = (sides + self._by_row(own) for own in ends)
            limits, (least, most) = as_inequalities(self._limits)
            slack = FEASIBILITY * sizes
            if not ((low >= least - slack) & (high <= most + slack)).all():
                limits = self._limits
            proof = Proof(limits, self._rows, sizes, context.run.budget)
            if proof.holds_on_box(low, high):
                return Verdict(True, self._none)
            if proof.holds(sides, entries.shifts(self._rows, multipliers)):
                return Verdict(True, self._none)
            if entries.related and proof.holds(
                sides, entries.related.shifts(self._rows, multipliers)
            ):
                return Verdict(True, self._none)
            rays += proof.rays + self._outward_rays(context, proof, sides, ends)
        if len(failures := self._failing(context, point, self._worst(rays, multipliers))):
            return Verdict(False, failures)
        return self._by_listing(context, point)

    def _outward_rays(
        self, context: Context, proof: Proof, sides: Floats, ends: Floats
    ) -> list[Floats]:
        """Farkas rays from beyond some corners, which lead to the corners that are worst."""
        centres = (self._form.entry_centre * self._form.entry_scale)[self._entries.numbers]
        middle = np.where(
            np.isfinite(ends).all(axis=0), np.nan_to_num(ends / 2).sum(axis=0), centres
        )
        reach = np.where(np.isfinite(ends), ends - middle, 0.0)
        rng, harm = context.streams.rng(Purpose.FEASIBILITY, 1), self._limits.harm[self._rows]
        is_high = rng.random((_STARTS, len(middle))) < np.linspace(0, 1, _STARTS)[:, None]
        rays = []
        for step in np.where(np.where(harm == 0, is_high, harm > 0), reach[1], reach[0]):
            pushed = (proof.ray_at(sides + self._by_row(middle + far * step)) for far in _OUTWARDS)
            rays.append(next((ray for ray in pushed if ray is not None), self._by_row(step)))
        return rays

    def _worst(self, rays: list[Floats], multipliers: Floats) -> Floats:
        """For each ray, the parameters of the outcome that goes furthest along it."""
        recourse, columns = self._form.recourse, self._columns
        levels = np.where(recourse.upper[columns] <= 0, 1.0, -1.0)
        multipliers = np.append(multipliers[: len(self._moving)], levels)
        weights = np.unique(np.array(rays)[:, self._rows] * multipliers, axis=0)
        if not self._limits.harm[self._rows].all():  # an equation may fail on either side
            weights = np.vstack([weights, multipliers, -multipliers])
        return np.unique(list(map(self._entries.highest, weights)), axis=0)

    def _by_listing(self, context: Context, point: Floats) -> Verdict:
        """Solve every combination, if only tables bear on the hard rows."""
        sources, oracle = self._entries.sources, context.oracle
        shape = [len(source.values) for source in sources]
        most = min(_MOST_LISTED, _LISTED_WORK // oracle.weight)
        if not all(source.is_listed for source in sources) or math.prod(shape) > most:
            return Verdict(False, self._none)
        for part in oracle.parts(math.prod(shape)):
            remaining = np.arange(part.start, part.stop)
            parameters = np.tile(self._entries.some_outcome, (len(remaining), 1))
            for source in sources:
                remaining, rows = np.divmod(remaining, len(source.values))
                parameters[:, source.columns] = source.values[rows]
            if len(failures := self._failing(context, point, parameters)):
                return Verdict(False, failures)
        return Verdict(True, self._none)

    def _failing(self, context: Context, point: Floats, parameters: Floats) -> Floats:
        try:
            deviations = self._form.deviations(parameters)
        except ModelError:  # an expression has no value at an end that is never reached
            return self._none
        failed = np.flatnonzero(np.isinf(context.oracle.values(point, deviations)))[:_MOST_FAILURES]
        context.streams.searched.extend([parameters[failed]] * bool(len(failed)))
        return deviations[failed]

    def _by_row(self, values: Floats) -> Floats:
        return np.bincount(self._rows, values, len(self._limits.harm)).astype(float)


_EXAMINERS: WeakKeyDictionary[Context, _Examiner] = WeakKeyDictionary()
