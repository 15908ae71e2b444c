"""A copy of a model, on which Pyomo's own transformations have expanded arcs and logic."""

from collections.abc import Sequence
from typing import Any

from pyomo.core.base import Block, BooleanVar, LogicalConstraint, Param, Var
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.gdp import Disjunct
from pyomo.network import Arc

from pyomo_sd.modeling.constructs.arcs import expand_arcs
from pyomo_sd.modeling.constructs.logic import expand_logic, give_binaries
from pyomo_sd.modeling.constructs.reformulations import restore_disjunctions


def elements(model: Any, kind: Any, active: bool | None = None) -> list[Any]:
    """Every element of the components of a kind, those in disjuncts included."""
    return list(model.component_data_objects(kind, active, descend_into=(Block, Disjunct)))


def needs_expansion(model: Any) -> bool:
    return bool(elements(model, (Arc, LogicalConstraint), active=True))


class Expansion:
    """A model's copy, with its arcs and logical constraints expanded.

    `model` is the copy, and `decided` has its variables. Booleans there are binary variables.
    """

    def __init__(self, model: Any, decided: Sequence[Sequence[Any]], is_frozen: bool) -> None:
        """If `is_frozen`, the disjunctions that Pyomo has transformed are restored."""
        copies: dict[Any, Any] = {}
        whole = model.model().clone(copies)
        self.model = copies[id(model)]
        if is_frozen:
            restore_disjunctions(self.model)
        parameters = elements(model.model(), Param)
        self._originals = {id(copies[id(one)]): one for one in parameters if id(one) in copies}
        own = {id(one) for one in elements(whole, Var)}
        self.names = give_binaries(self.model, elements(whole, BooleanVar))  # by a variable's id
        if arcs := elements(self.model, Arc, active=True):
            expand_arcs(self.model, arcs)
        for constraint in elements(self.model, LogicalConstraint, active=True):
            expand_logic(constraint)
        self.added = {id(one) for one in elements(whole, Var)} - own
        self.decided = [[self._numeric(copies.get(id(x), x)) for x in stage] for stage in decided]

    def original(self, leaf: Any) -> Any:
        """The user's own parameter that corresponds to one of the copy."""
        return self._originals.get(id(leaf), leaf)

    def _numeric(self, variable: Any) -> Any:
        if not isinstance(variable, BooleanVarData):
            return variable
        binary = variable.get_associated_binary()
        self.names[id(binary)] = variable.name
        return binary
