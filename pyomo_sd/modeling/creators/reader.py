"""Reading a creator's models: by a snapshot where that can be done, and otherwise in full."""

from contextlib import suppress
from typing import Any

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import Error, ModelError, UnsupportedError
from pyomo_sd.modeling.creators.differences import Changes, Differences
from pyomo_sd.modeling.creators.nodes import stage_variables
from pyomo_sd.modeling.creators.snapshot import NeedsExtraction, snapshot
from pyomo_sd.modeling.creators.template import Template
from pyomo_sd.modeling.extraction import extract
from pyomo_sd.modeling.polynomial import Unreadable
from pyomo_sd.problem.linear_model import NamedLinearModel, check_numbers

# What a snapshot can raise for a model that is unusual or at fault. Reading in full says which.
_FAULTS = (Error, Unreadable, ArithmeticError, AttributeError, TypeError, ValueError)


class ScenarioReader:
    """Reads scenarios against the first one. Both ways of reading give the same records."""

    def __init__(self, name: str, first: Any) -> None:
        self._known_names: dict[tuple[str, Any], str] = {}
        self.differences = Differences(name, self.in_full(name, first))
        self._template: Template | None = None
        self._misses = 0  # scenarios in a row that were read in full

    def read(self, name: str, model: Any) -> Changes | NamedLinearModel:
        """The scenario, for `record`. After many misses, a snapshot is tried ever more rarely."""
        if self._misses < 4 or self._misses.bit_count() == 1:
            with suppress(NeedsExtraction, RecursionError, *_FAULTS):
                taken = snapshot(model, stage_variables(model))
                self._template = self._template or Template(self.differences, self._known_names)
                changes, self._misses = self._template.changes(taken), 0
                return changes
        self._misses += 1
        return self.in_full(name, model)

    def record(self, name: str, scenario: Changes | NamedLinearModel) -> Floats:
        version = self.differences.version
        try:
            return self.differences.record(name, scenario)
        finally:
            if isinstance(scenario, NamedLinearModel) and self.differences.version != version:
                self._template = None

    def in_full(self, name: str, model: Any) -> NamedLinearModel:
        try:
            linear = extract(model, stage_variables(model), known_names=self._known_names)
            check_numbers(linear)
        except (ModelError, UnsupportedError) as error:
            raise type(error)(f"In scenario {name!r}: {error}") from None
        return linear
