"""Warnings of declarations that are valid, but probably describe another problem than was meant."""

import contextlib
import itertools
from collections.abc import Iterator
from types import CodeType
from typing import Any

from pyomo.core.base import Param
from pyomo.core.expr.visitor import identify_mutable_parameters

from pyomo_sd.errors import some_of, warn
from pyomo_sd.modeling.declared.declarations import Uncertainty
from pyomo_sd.modeling.declared.frames import FrameTable

_PROBED_INDICES = 64


def warn_of_slips(model: Any, uncertainties: list[Uncertainty]) -> None:
    elements = {id(element): element for one in uncertainties for element in one.elements}
    uncertain = {id(own := one.parent_component()): own for one in elements.values()}
    certain = [one for one in model.component_objects(Param) if id(one) not in uncertain]
    names = {one.local_name for one in uncertain.values()}
    for param in certain:
        _warn_if_derived(param, elements, names)
    framed = [(one, t) for one in uncertainties for t in one.factors if isinstance(t, FrameTable)]
    _warn_of_split_rows(framed)
    labels = {label.partition("[")[0] for _, table in framed for label in table.unused_labels}
    if ignored := some_of(one.name for one in certain if one.mutable and one.name in labels):
        warn(
            f"A table has a column for {ignored}, which is not declared uncertain and so keeps its "
            "own value. List it in the same call of uncertain, or drop that column."
        )


def _warn_of_split_rows(framed: list[tuple[Uncertainty, FrameTable]]) -> None:
    """The same columns again, or in another stage, are meant as independent draws."""
    earliest: dict[tuple[str, int], tuple[Uncertainty, FrameTable]] = {}
    for one, table in framed:
        other, first = earliest.setdefault((table.source, one.stage), (one, table))
        if other is not one and set(first.columns).isdisjoint(table.columns):
            warn(
                f"{other.elements[0].name} and {one.elements[0].name} take one table in separate "
                "calls of uncertain, so every row of one meets every row of the other. To keep "
                "rows together, list both in one call. To mix them, give each only its own columns."
            )
            return


def _warn_if_derived(param: Any, elements: dict[int, Any], names: set[str]) -> None:
    """Pyomo keeps only the value of an expression that initialises a `Param`."""
    for given in _initial_values(param, names):
        leaves = identify_mutable_parameters(given) if hasattr(given, "is_expression_type") else ()
        if source := next((leaf.name for leaf in leaves if id(leaf) in elements), None):
            warn(
                f"The Param {param.name} was computed once from the uncertain {source}, and does "
                "not follow it. Make it an Expression; or, if it should stay, use value() in it."
            )
            return


def _initial_values(param: Any, names: set[str]) -> Iterator[Any]:
    """Some of them, as given. A rule is called again only if it mentions one of these names."""
    rule = getattr(param, "_rule", None)
    code = getattr(getattr(rule, "_fcn", None), "__code__", None)
    if code is None and not (hasattr(rule, "val") or hasattr(rule, "_dict")):
        return
    if code is None or not names.isdisjoint(_names_in(code)):
        for index in itertools.islice(param.sparse_keys(), _PROBED_INDICES):
            with contextlib.suppress(Exception):  # its data may be gone by now
                yield rule(param.parent_block(), index)  # type: ignore[misc]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*inner)
