"""Everything that the methods work with during one run on one program."""

from collections.abc import Iterator

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.standard_form import (
    DENSE_FIRST_STAGE,
    StandardForm,
)
from pyomo_sd.engine.journal import FormJournal
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.recourse.minorants import Minorants
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.results.solution import Bound
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

_FEW_OUTCOMES = 100_000
# In outcomes times nonzeros of the second stage.
_ENUMERATED_WORK = 10**8
# The numbers in one sample, and in one draw, which takes several copies of them.
_SAMPLE_NUMBERS, _DRAW_NUMBERS = 2**26, 2**22


class Context:
    def __init__(
        self, form: StandardForm, streams: Streams, run: Run, is_sparse: bool | None = None
    ) -> None:
        self.form = form
        self.streams = streams
        self.run = run
        self.oracle = Oracle(form, run, is_sparse=is_sparse)
        self.region = Region(form, run.budget)
        self.warm_start: dict[str, float] = {}  # first-stage values by name, in the user's units
        # Outcomes in which some decision was found to fail. A replication must meet them too.
        self.worst_outcomes = np.empty((0, len(form.entry_row)))
        # Each round's size and bounds, for the plot of their convergence.
        self.history: list[tuple[int, Bound | None, Bound | None]] = []

    @property
    def journal(self) -> FormJournal:
        return FormJournal(self.run.journal, self.form, self.streams)

    @property
    def outcome_count(self) -> int | None:
        return self.streams.distribution.count

    @property
    def is_large(self) -> bool:
        """Whether a dual has too many numbers to be pooled, as SD and the shortlists pool them."""
        return self.oracle.is_sparse or len(self.form.first.lower) > DENSE_FIRST_STAGE

    @property
    def is_scenario_list(self) -> bool:
        """Whether every outcome was written out, so that all of them fit in memory."""
        return self.outcome_count is not None and len(self.streams.distribution.factors) <= 1

    @property
    def is_enumerable(self) -> bool:
        """Whether the outcomes are few enough to solve them all."""
        count = self.outcome_count
        if count is None:
            return False
        if self.is_scenario_list:
            return True
        return count <= _FEW_OUTCOMES and count * self.oracle.weight <= _ENUMERATED_WORK

    @property
    def largest_sample(self) -> int:
        return _SAMPLE_NUMBERS // max(len(self.form.entry_row), 1)

    @property
    def largest_draw(self) -> int:
        """The most outcomes to draw at once, which is a power of two."""
        width = max(len(self.form.entry_row), len(self.streams.distribution.names), 1)
        return 1 << (_DRAW_NUMBERS // width).bit_length()

    def require_sample_fits(self, count: int) -> None:
        if count > self.largest_sample:
            raise UnsupportedError(
                f"A sample can hold {self.largest_sample:,} outcomes of this problem, and not "
                f"{count:,}. Lower the option samples (--samples)."
            )

    def sample(self, count: int, *key: int) -> tuple[Floats, Floats]:
        """`count` outcomes from the stream with this key, then any rare ones; and the weights."""
        self.require_sample_fits(count)
        parts = self.streams.open(*key).parts(count, self._draws)
        drawn = ((self.form.deviations(part.parameters), part.weights) for part in parts)
        deviations, weights = zip(*drawn, strict=True)
        return np.vstack(deviations), np.concatenate(weights)

    def _draws(self, count: int) -> Iterator[slice]:
        for start in range(0, count, self.largest_draw):
            if start:
                self.run.budget.check()
            yield slice(start, min(start + self.largest_draw, count))

    def rough_sample(self, count: int, *key: int) -> tuple[Floats, Floats]:
        """Equally weighted outcomes, for a start. The rare ones are left to chance."""
        deviations = self.form.deviations(self.streams.open(*key).draw(count))
        return deviations, np.full(count, 1 / count)

    def enumeration(self) -> Iterator[tuple[Floats, Floats]]:
        """All outcomes of a finite distribution with their probabilities, a part at a time."""
        assert self.outcome_count is not None
        for part in self.oracle.parts(self.outcome_count):
            parameters, probabilities = self.streams.distribution.enumerate(part.start, part.stop)
            yield self.form.deviations(parameters), probabilities

    def all_outcomes(self) -> tuple[Floats, Floats]:
        deviations, probabilities = zip(*self.enumeration(), strict=True)
        return np.vstack(deviations), np.concatenate(probabilities)

    def rule_out(
        self, point: Floats, values: Floats, minorants: Minorants, deviations: Floats
    ) -> bool:
        """Add feasibility cuts for the outcomes that have no recourse. Were there any?"""
        failed = np.isinf(values)
        if not failed.any():
            return False
        cuts = self.oracle.duality.cuts(minorants.take(failed), deviations[failed])
        self.region.exclude(cuts, deviations[failed], point)
        return True
