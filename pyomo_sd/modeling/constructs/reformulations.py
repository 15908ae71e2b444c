"""Disjunctions that Pyomo has already transformed, with the parameters' values of that moment."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pyomo.core.base import Block, Constraint
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.gdp.util import get_transformed_constraints

from pyomo_sd.errors import ModelError

_PREFIX = "_pyomo_gdp_"
_BIG_M, _HULL = f"{_PREFIX}bigm_", f"{_PREFIX}hull_"
_BLOCKS = (Block, Disjunct)


def has_frozen_reformulation(model: Any, is_uncertain: Callable[[Any], bool]) -> bool:
    """Whether Pyomo derived a big-M or a bound from a parameter that is uncertain."""
    blocks = _reformulations(model)
    has_hull = any(block.local_name.startswith(_HULL) for block in blocks)
    is_reversible = all(block.local_name.startswith((_BIG_M, _HULL)) for block in blocks)

    def depends(expressions: Iterable[Any]) -> bool:
        given = (one for one in expressions if hasattr(one, "is_expression_type"))
        return any(is_uncertain(leaf) for one in given for leaf in identify_mutable_parameters(one))

    is_frozen = False
    for constraint in _transformed_constraints(model) if blocks else ():
        variables = list(identify_variables(constraint.expr))
        bounds = [bound for x in variables for bound in (x.lower, x.upper)]
        is_stale = not _has_given_big_m(constraint) and depends([constraint.expr, *bounds])
        # The hull leaves numbers in place of the bounds of the model's own variables.
        is_lost = has_hull and depends(bound for x in variables for bound in _first_bounds(x))
        if is_lost or (is_stale and not is_reversible):
            raise ModelError(
                f"Pyomo has transformed {constraint.name} with the present values of uncertain "
                "parameters. Remove that call of apply_to: a Disjunction is solved as it is."
            )
        is_frozen |= is_stale
    return is_frozen


def restore_disjunctions(copy: Any) -> None:
    """Put the disjunctions back in place of their reformulations, on our own copy of a model."""
    for constraint in list(_transformed_constraints(copy)):
        constraint.activate()
    for block in _reformulations(copy):
        block.deactivate()
    for disjunct in _transformed_disjuncts(copy):
        disjunct._active = disjunct.parent_component()._active = True  # and nothing within it
    for one in copy.component_data_objects(Disjunction, None, descend_into=_BLOCKS):
        if one.algebraic_constraint is not None:
            one.activate()


def _reformulations(model: Any) -> list[Any]:
    blocks = model.component_objects(Block, active=True, descend_into=_BLOCKS)
    return [block for block in blocks if block.local_name.startswith(_PREFIX)]


def _transformed_disjuncts(model: Any) -> list[Any]:
    disjuncts = model.component_data_objects(Disjunct, None, descend_into=_BLOCKS)
    return [one for one in disjuncts if one.transformation_block is not None]


def _transformed_constraints(model: Any) -> Iterator[Any]:
    for disjunct in _transformed_disjuncts(model):
        for constraint in disjunct.component_data_objects(Constraint, None):
            try:
                get_transformed_constraints(constraint)
            except GDP_Error:  # the user had deactivated it
                continue
            yield constraint


def _first_bounds(variable: Any) -> tuple[Any, ...]:
    """Those that it was created with."""
    rule = variable.parent_component()._rule_bounds
    return tuple(rule(variable.parent_block(), variable.index()) or ()) if rule else ()


def _has_given_big_m(constraint: Any) -> bool:
    from pyomo.gdp.plugins.bigm import BigM_Transformation  # slow to import

    try:
        sides = BigM_Transformation().get_M_value_src(constraint)
    except (GDP_Error, KeyError):  # another transformation
        return False
    sources = [source for value, source, _ in sides or () if value is not None]
    return bool(sources) and all(source is not None for source in sources)
