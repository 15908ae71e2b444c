"""The active components of a block, by kind. None that restricts it is passed over in silence."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from pyomo.core.base import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc

from pyomo_sd.errors import ModelError, UnsupportedError

_READABLE = frozenset(
    (Block, Objective, Constraint, SOSConstraint, LogicalConstraint, Disjunct, Disjunction, Arc)
)


class Components:
    """The active elements of a block's components, by kind."""

    def __init__(self) -> None:
        self._found: dict[type, dict[int, Any]] = {}

    def add(self, kind: type, elements: list[Any]) -> None:
        # By id, since references repeat them.
        self._found.setdefault(kind, {}).update(zip(map(id, elements), elements, strict=True))

    def of(self, kind: type) -> list[Any]:
        return list(self._found.get(kind, {}).values())

    def has_only(self, *kinds: type) -> bool:
        return all(kind in kinds or not found for kind, found in self._found.items())

    def has_any(self, *kinds: type) -> bool:
        return any(map(self._found.get, kinds))


def active_components(top: Any) -> Components:
    """Those of a block and its sub-blocks. Disjuncts and piecewise functions are not entered."""
    parts, blocks, seen = Components(), [top], {id(top)}
    for block in blocks:
        for component in block.component_map().values():
            kind = component.ctype
            if not restricts(kind) or not component.active:
                continue
            active = [one for one in component.values() if one.active]
            if active and kind not in _READABLE:
                raise UnsupportedError(
                    f"{active[0].name} is a {kind.__name__}, which no method here can handle. "
                    "Transform it into linear constraints, or deactivate it."
                )
            if kind is not Block:
                parts.add(kind, active)
            elif active and isinstance(active[0], PiecewiseData):
                parts.add(PiecewiseData, active)
            else:
                blocks += [one for one in active if id(one) not in seen]
                seen.update(map(id, active))
    return parts


def blocks_within(top: Any) -> list[Any]:
    """A block and all below it, active or not. Pyomo's own walk skips disjuncts."""
    blocks, seen = [top], {id(top)}
    for block in blocks:
        for component, _ in block._decl_order:  # far quicker than its iterators
            if isinstance(component, Block):
                inner = [one for one in component.values() if id(one) not in seen]
                seen.update(map(id, inner))  # references repeat them
                blocks += inner
    return blocks


def components_within(top: Any, *kinds: type) -> Iterator[Any]:
    """The components of these kinds in all blocks, active or not."""
    for block in blocks_within(top):
        yield from (one for one, _ in block._decl_order if one is not None and one.ctype in kinds)


def name_prefix(component: Any, model: Any) -> str:
    """With an index, this settles an element's name. It is far quicker to get than that name."""
    is_top = component._parent is not None and component._parent() is model
    return str(component._name) if is_top else f".{component.name}"


@cache
def restricts(kind: type) -> bool:
    """Whether components of this kind can bear on the optimum while they are active."""
    is_optional = issubclass(kind, ActiveComponent) and kind is not Suffix
    return is_optional or kind.__name__ == "DerivativeVar"


def require_concrete(model: Any, source: str) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(f"{source} is of type {type(model).__name__}. Give a ConcreteModel.")
    if not model.is_constructed():
        raise ModelError(f"{source} is an abstract model. Use what create_instance() returns.")
