"""Params that were computed from uncertain ones. Pyomo keeps only the value that they had."""

import contextlib
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

from pyomo.core.base import Component, Expression
from pyomo.core.expr.visitor import identify_mutable_parameters

from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.components import components_within


def refuse_derived(model: Any, params: list[Any], uncertain: dict[int, Any]) -> None:
    """`uncertain` has the uncertain elements by their ids."""
    owners = {id(own := one.parent_component()): own for one in uncertain.values()}
    names = {one.local_name for one in (*owners.values(), *components_within(model, Expression))}
    for param in params:
        for index, given in _initial_values(param, names):
            if id(param) in owners and id(param._data.get(index)) in uncertain:
                continue
            for source in (leaf for leaf in parameters_within(given) if id(leaf) in uncertain):
                raise ModelError(
                    f"The Param {param.name} was computed once from the uncertain {source.name}, "
                    f"and does not follow it. Make it an Expression, not a Param; or, if it should "
                    f"stay, write value({source.name}) in it."
                )


def parameters_within(given: Any) -> Iterator[Any]:
    return identify_mutable_parameters(given) if hasattr(given, "is_expression_type") else iter(())


def _initial_values(param: Any, names: set[str]) -> Iterator[tuple[Any, Any]]:
    """Each index's, as given. A rule is called again only if it can reach a component."""
    for rule in filter(None, (param._rule, param._default)):
        function, listed = getattr(rule, "_fcn", None), getattr(rule, "_dict", None)
        if hasattr(rule, "val"):
            yield next(iter(param.keys()), None), rule.val
        elif isinstance(listed, dict | list | tuple):
            pairs = listed.items() if isinstance(listed, dict) else enumerate(listed)
            yield from (pair for pair in pairs if hasattr(pair[1], "is_expression_type"))
        elif function is not None and _can_reach(function, names, set()):
            for index in list(param.keys()):
                with contextlib.suppress(Exception):  # its data may be gone by now
                    yield index, rule(param.parent_block(), index)


def _can_reach(function: Any, names: set[str], seen: set[int]) -> bool:
    """Whether a function, or one that it calls, spells one of the names or holds a component."""
    function = getattr(function, "__func__", None) or getattr(function, "func", function)
    if not isinstance(function, FunctionType) or id(function) in seen:
        return False
    seen.add(id(function))
    spelt, module = _names_in(function.__code__), function.__module__
    held = [function.__globals__.get(name) for name in spelt]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is empty
            held.append(cell.cell_contents)
    return not names.isdisjoint(spelt) or any(
        hasattr(type(one), "is_expression_type")
        or (isinstance(one, Component) and one.local_name in names)
        or (getattr(one, "__module__", None) == module and _can_reach(one, names, seen))
        for one in (*held, *(function.__defaults__ or ()))
    )


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return {*code.co_names, *(one for one in code.co_consts if isinstance(one, str))}.union(*inner)
