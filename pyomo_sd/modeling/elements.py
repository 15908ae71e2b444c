"""A model's variables and constraints by name."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.base import BooleanVar, Constraint, Var
from pyomo.core.base.component_namer import index_repr

from pyomo_sd.modeling.components import components_within


def free_variables(model: Any) -> dict[str, Any]:
    """The unfixed variables of the whole model by name, since a block may use any of them."""
    return _by_name(one for one in _elements(model.model(), Var, BooleanVar) if not one.fixed)


def fixed_variables(model: Any) -> dict[str, Any]:
    return _by_name(one for one in _elements(model, Var) if one.fixed and one.value is not None)


def constraints(model: Any) -> dict[str, Any]:
    return _by_name(_elements(model, Constraint))


def _by_name(elements: Iterable[Any]) -> dict[str, Any]:
    """By `name`, which Pyomo would work out from the top block anew for each element."""
    found, owner, prefix = {}, None, ""
    for one in elements:
        if (component := one.parent_component()) is not owner:
            owner, prefix = component, component.name
        found[prefix if one is component else prefix + index_repr(one.index())] = one
    return found


def _elements(model: Any, *kinds: type) -> Iterator[Any]:
    return (one for component in components_within(model, *kinds) for one in component.values())


def index_parts(variable: Any) -> Iterator[tuple[tuple[int, int], Any]]:
    """Each part of its index, under a key for its component and the place in the index."""
    index, owner = variable.index(), id(variable.parent_component())
    for place, part in enumerate(index if isinstance(index, tuple) else (index,)):
        yield (owner, place), part
