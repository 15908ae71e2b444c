"""A copy of a model with its linear form in place of its constructs, for other solvers to read."""

from typing import Any

from pyomo.core.base import Block, BooleanVar, Constraint, Objective, Var
from pyomo.core.base.set import Integers, Reals
from pyomo.core.util import quicksum

from pyomo_sd.modeling.components import restricts
from pyomo_sd.modeling.constructs.expansion import elements
from pyomo_sd.modeling.declared.declarations import redeclare_stages
from pyomo_sd.problem.linear_model import NamedLinearModel


def replace_by_draft(copy: Any, linear_model: NamedLinearModel) -> None:
    """The draft has nothing random. The model keeps its variables, and gains `linear_form`."""
    own = {one.name: one for one in elements(copy, Var)}
    booleans = {one.name: one.get_associated_binary() for one in elements(copy, BooleanVar)}
    own |= {name: binary for name, binary in booleans.items() if binary is not None}
    _deactivate(copy)
    block = copy.linear_form = Block()
    block.variables = Var([name for name in linear_model.columns if name not in own])
    x = {name: own[name] if name in own else block.variables[name] for name in linear_model.columns}
    for name, column in linear_model.columns.items():
        x[name].domain = Integers if column.integer else Reals
        x[name].bounds = column.lower, column.upper
    _add_rows(block, linear_model, x)
    total = (
        quicksum(one.cost * x[name] for name, one in linear_model.columns.items())
        + linear_model.constant
    )
    total += sum(
        value * x[left] * x[right] for (left, right), value in linear_model.products.items()
    )
    block.objective = Objective(
        expr=total, sense="maximize" if linear_model.maximize else "minimize"
    )
    stages = [(x[name], column.stage) for name, column in linear_model.columns.items()]
    redeclare_stages(
        copy, [[one for one, s in stages if s == t] for t in range(1, linear_model.stages)]
    )


def _deactivate(copy: Any) -> None:
    for component in list(copy.component_objects(active=True)):
        if component.ctype is Block or not restricts(component.ctype):
            continue
        for one in component.values():
            # Deactivating a disjunct in the usual way would rule it out.
            getattr(one, "_deactivate_without_fixing_indicator", one.deactivate)()
        if not isinstance(component, Block):
            component.deactivate()


def _add_rows(block: Any, linear_model: NamedLinearModel, x: dict[str, Any]) -> None:
    block.constraints = Constraint(list(linear_model.rows))
    anchor = 0 * x[linear_model.first_stage[0]]  # keeps an empty row a constraint
    for name, row in linear_model.rows.items():
        terms = (value * x[column] for column, value in row.coefficients.items())
        body: Any = quicksum(terms) if row.coefficients else anchor
        block.constraints[name] = (row.lower, body - row.rhs, row.upper)
