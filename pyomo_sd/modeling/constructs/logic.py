"""Boolean variables and logical constraints, by Pyomo's `contrib.logical_to_disjunctive`."""

from typing import Any

from pyomo.common.errors import MouseTrap
from pyomo.core.base import Binary, Block, LogicalConstraint, VarList

from pyomo_sd.errors import UnsupportedError
from pyomo_sd.modeling.polynomial import brief


def give_binaries(copy: Any, booleans: list[Any]) -> dict[int, str]:
    """Give each Boolean a binary variable. Return the Booleans' names by their binaries' ids."""
    names = {}
    copy._binaries_of_booleans = binaries = VarList(domain=Binary)
    for boolean in booleans:
        if (binary := boolean.get_associated_binary()) is None:
            boolean.associate_binary_var(binary := binaries.add())
            names[id(binary)] = boolean.name
        if boolean.fixed:
            binary.fix(None if boolean.value is None else int(boolean.value))
    return names


def expand_logic(constraint: Any) -> None:
    """Replace one logical constraint by rows. Given several, Pyomo would mix up their negations."""
    from pyomo.contrib.cp.transform.logical_to_disjunctive_program import (  # slow to import
        LogicalToDisjunctive,
    )

    constraint.parent_block().add_component(f"{constraint.local_name} as rows", block := Block())
    block.statement = LogicalConstraint(expr=constraint.expr)
    constraint.deactivate()
    try:
        LogicalToDisjunctive().apply_to(block)
    except (MouseTrap, KeyError, ValueError) as error:
        raise UnsupportedError(
            f"The logical constraint {constraint.name}, {brief(constraint.expr)}, has no linear "
            "form. Use Boolean variables alone in it, and put comparisons into disjuncts."
        ) from error
