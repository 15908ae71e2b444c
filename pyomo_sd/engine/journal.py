"""A run's journal, as one scaled form of the program sees it.

Results and states in the engine's units are filed under the form's fingerprint, so another scaling
or presolve finds none of them. What is handed on to another form is plain data in the user's units.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.problem.fingerprint import checksum, digest
from pyomo_sd.runtime.checkpoint import Draws, Journal
from pyomo_sd.uncertainty.sampling import Streams


@dataclass(frozen=True)
class FormJournal:
    """`streams` gives the outcomes on which the kept states depend, if they depend on any."""

    journal: Journal
    form: StandardForm
    streams: Streams | None = None

    @property
    def is_on(self) -> bool:
        return self.journal.is_on

    @property
    def is_due(self) -> bool:
        return self.journal.is_due

    @property
    def label(self) -> str:
        return self.form.fingerprint if self.is_on else ""

    def keep(self, name: str, state: Any, point: Floats | None = None) -> None:
        """Remember a state, which must not change afterwards, and hand on its decision."""
        if self.is_on and (streams := self.streams):
            self.journal.note_draws(opaque_draws(streams, streams.history, self.journal.covers))
        self.hand_on_decision(point)
        self.journal.keep(self.label, name, state)

    def kept(self, name: str) -> Any:
        """The state that a run with the same goal kept."""
        return self.journal.kept(self.label, name)

    def inherited(self, name: str) -> Any:
        """The state that a run with another goal kept."""
        return self.journal.inherited(self.label, name)

    def hand_on(self, name: str, state: Any) -> None:
        self.journal.hand_on(self.label, name, state)

    def received(self, name: str) -> Any:
        """What a run on another form, or of another release, handed on."""
        return self.journal.received(self.label, name)

    def hand_on_decision(self, point: Floats | None, name: str = "decision") -> None:
        if self.is_on and point is not None:
            self.hand_on(name, dict(self.form.decision(point)))

    def received_decision(self, name: str = "decision") -> dict[str, float]:
        """Values by name, for those of the form's first-stage variables that have one."""
        if not (values := self.received(name)):
            return {}
        return {one: values[one] for one in self.form.program.first.columns if one in values}

    def hand_on_bounds(self, name: str, bounds: dict[str, Floats]) -> None:
        """Affine functions of a point, by row, such as cuts or constant bounds on the objective."""
        if self.is_on:
            form = self.form
            factors = form.units.cost / np.append(1.0, form.units.decision)
            rows = {kind: own * factors[: own.shape[1]] for kind, own in bounds.items()}
            program = {"program": form.program_fingerprint, "columns": form.program.first.columns}
            self.hand_on(name, program | {"rows": rows})

    def received_bounds(self, name: str) -> dict[str, Floats]:
        """In this form's units. Another presolve may allow decisions at which they do not hold."""
        state, form = self.received(name), self.form
        if state is None or state["program"] != form.program_fingerprint:
            return {}
        factors = np.append(1.0, form.units.decision) / form.units.cost
        return {kind: own * factors[: own.shape[1]] for kind, own in state["rows"].items()}


def opaque_draws(
    streams: Streams,
    history: dict[tuple[int, ...], list[int]],
    is_known: Callable[[Draws], bool] = lambda draws: False,
) -> list[Draws]:
    """The draws of this history, each with its hash, if the user's own code made them."""
    if not streams.distribution.is_opaque:
        return []
    drawn = (Draws(key, tuple(counts), streams.axis) for key, counts in history.items() if counts)
    unknown = (one for one in drawn if not is_known(one))
    return [replace(one, outcomes=outcomes_digest(streams, one)) for one in unknown]


def outcomes_digest(streams: Streams, draws: Draws) -> str:
    """A hash of what the distribution gives when these draws are made again."""
    again = replace(streams, history={draws.key: list(draws.counts)}, axis=draws.axis)
    return digest(*map(checksum, again.replay()))
