"""The values that a user's own model holds: in its variables, parameters and suffixes."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base import BooleanVar, Suffix
from pyomo.core.staleflag import StaleFlagManager

from pyomo_sd.modeling.declared.declarations import declarations_on
from pyomo_sd.modeling.elements import free_variables


def by_variable(model: Any, named: Mapping[str, float | None]) -> Any:
    """A `ComponentMap` of the values whose name is a free variable's. A Boolean gets a bool."""
    known, found = free_variables(model), ComponentMap()
    for name, value in named.items():
        if (variable := known.get(name)) is None:
            continue
        found[variable] = value
        if variable.ctype is BooleanVar:
            found[variable] = None if value is None else value > 0.5
            if (binary := variable.get_associated_binary()) is not None and not binary.fixed:
                found[binary] = value
    return found


def first_stage_values(model: Any) -> dict[str, float]:
    """The values of the first-stage variables that are free and have one."""
    declared = declarations_on(model).first_stage_variables()
    return {one.name: one.value for one in declared if not one.fixed and one.value is not None}


def parameter_values(model: Any) -> dict[str, float | None]:
    """The uncertain parameters' current values, with None where there is none."""
    declared = declarations_on(model.model()).uncertainties
    return {one.name: one(exception=False) for group in declared for one in group.elements}


def import_suffixes(model: Any) -> dict[str, Any]:
    """The suffixes that a solver is to fill, which Pyomo looks for on the top block."""
    own = model.component_map(Suffix, active=True).items()
    return {name: suffix for name, suffix in own if suffix.import_enabled()}


def set_values(values: Iterable[tuple[Any, float | None]]) -> None:
    """Set variables' values. As after any solve, all the others are then `stale`."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
