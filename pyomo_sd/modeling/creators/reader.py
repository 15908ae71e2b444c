"""Reading a creator's models: by a snapshot where that can be done, and otherwise in full."""

from contextlib import suppress
from typing import Any

from pyomo_sd.arrays import INFINITE_BOUND, Floats
from pyomo_sd.errors import Error, ModelError, UnsupportedError
from pyomo_sd.modeling.creators.differences import Changes, Differences
from pyomo_sd.modeling.creators.nodes import stage_variables
from pyomo_sd.modeling.creators.snapshot import NeedsExtraction, Snapshot, snapshot
from pyomo_sd.modeling.creators.template import Template
from pyomo_sd.modeling.elements import fixed_variables
from pyomo_sd.modeling.extraction import extract
from pyomo_sd.modeling.polynomial import Unreadable
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, check_numbers

# What a snapshot can raise for a model that is unusual or at fault. Reading in full says which.
_FAULTS = (Error, Unreadable, ArithmeticError, AttributeError, TypeError, ValueError)


class ScenarioReader:
    """Reads scenarios against the first one. Both ways of reading give the same records."""

    def __init__(self, name: str, first: Any) -> None:
        self._known_names: dict[tuple[str, Any], str] = {}
        self.differences = Differences(name, self._extracted(name, first))
        # A fixed variable is a constant. It gets a column only if another scenario leaves it free.
        self._fixed_in_first = {name: one.value for name, one in _fixed(first).items()}
        self._has_lacked = self._is_outdated = False
        self._recorded = 0
        self._template: Template | None = None
        self._misses = 0  # scenarios in a row that were read in full

    def read(self, name: str, model: Any) -> Changes | NamedLinearModel:
        """The scenario, for `record`. After many misses, a snapshot is tried ever more rarely."""
        if self._misses < 4 or self._misses.bit_count() == 1:
            with suppress(NeedsExtraction, RecursionError, *_FAULTS):
                taken = self._snapshot(model)
                self._template = self._template or Template(self.differences, self._known_names)
                changes, self._misses = self._template.changes(taken), 0
                return changes
        self._misses += 1
        return self.in_full(name, model)

    def take_outdated(self) -> bool:
        """Whether scenarios were recorded without the value of a variable that they fix."""
        was, self._is_outdated = self._is_outdated, False
        return was

    def _snapshot(self, model: Any) -> Snapshot:
        decided = stage_variables(model)
        if not self._has_lacked:
            taken = snapshot(model, decided)
            if len(taken.structure.domains) == len(self.differences.base.columns):
                return taken
            self._has_lacked = True
        return snapshot(model, decided, list(self._fixed_here_only(model).values()))

    def _fixed_here_only(self, model: Any) -> dict[str, Any]:
        columns = self.differences.base.columns
        return {name: one for name, one in _fixed(model).items() if name in columns}

    def record(self, name: str, scenario: Changes | NamedLinearModel) -> Floats:
        version, base = self.differences.version, self.differences.base
        if isinstance(scenario, NamedLinearModel):
            new = (one for one in scenario.columns if one not in base.columns)
            for freed in filter(self._fixed_in_first.__contains__, new):
                base.columns[freed] = _fixed_column(self._fixed_in_first[freed], base)
                self.differences.version += 1
                self._is_outdated |= self._recorded > 0
        self._recorded += 1
        try:
            return self.differences.record(name, scenario)
        finally:
            if isinstance(scenario, NamedLinearModel) and self.differences.version != version:
                self._template = None

    def in_full(self, name: str, model: Any) -> NamedLinearModel:
        linear = self._extracted(name, model)
        if not self.differences.base.columns.keys() <= linear.columns.keys():
            for kept, variable in self._fixed_here_only(model).items():
                linear.columns.setdefault(kept, _fixed_column(variable.value, linear))
        return linear

    def _extracted(self, name: str, model: Any) -> NamedLinearModel:
        try:
            linear = extract(model, stage_variables(model), known_names=self._known_names)
            check_numbers(linear)
        except (ModelError, UnsupportedError) as error:
            raise type(error)(f"In scenario {name!r}: {error}") from None
        return linear


def _fixed(model: Any) -> dict[str, Any]:
    """The fixed variables whose values a column of theirs could have."""
    return {
        name: one
        for name, one in fixed_variables(model).items()
        if abs(one.value) < INFINITE_BOUND and (one.is_continuous() or one.value % 1 == 0)
    }


def _fixed_column(value: float, model: NamedLinearModel) -> Column:
    return Column(float(value), float(value), stage=model.stages)
