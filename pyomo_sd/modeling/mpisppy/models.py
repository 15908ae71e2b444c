"""A named linear model with nothing random in it, written as Pyomo components."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.core.base import Block, BooleanVar, ConcreteModel, Constraint, Objective, Var
from pyomo.core.base.set import Integers, Reals
from pyomo.core.util import quicksum

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.modeling.components import restricts
from pyomo_sd.modeling.constructs.expansion import elements
from pyomo_sd.modeling.declared.declarations import redeclare_stages
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.uncertainty.formula import Term


def model_of(linear: NamedLinearModel) -> Any:
    """A new Pyomo model, with `variables` and `constraints` indexed by name."""
    model = ConcreteModel(name=linear.name)
    model.variables = Var(list(linear.columns))
    _write(model, linear, model.variables)
    for one in model.variables.values():
        # A solver gives no value to a variable that appears nowhere else.
        start = min(max(0.0, one.lb or 0.0), math.inf if one.ub is None else one.ub)
        one.set_value(start, skip_validation=True)
    return model


def replace_constructs(copy: Any, linear: NamedLinearModel) -> None:
    """Put a block `linear_form` in place of a model's constraints, for other solvers to read."""
    own = {one.name: one for one in elements(copy, Var)}
    booleans = {one.name: one.get_associated_binary() for one in elements(copy, BooleanVar)}
    own |= {name: binary for name, binary in booleans.items() if binary is not None}
    _deactivate(copy)
    block = copy.linear_form = Block()
    block.variables = Var([name for name in linear.columns if name not in own])
    x = {name: own[name] if name in own else block.variables[name] for name in linear.columns}
    _write(block, linear, x)
    stages = [(x[name], column.stage) for name, column in linear.columns.items()]
    redeclare_stages(copy, [[one for one, s in stages if s == t] for t in range(1, linear.stages)])


def _write(block: Any, linear: NamedLinearModel, x: Mapping[str, Any]) -> None:
    """Bound the variables `x`, and give the block its constraints and its objective."""
    for name, column in linear.columns.items():
        x[name].domain = Integers if column.integer else Reals
        x[name].bounds = _limit(column.lower), _limit(column.upper)
    block.constraints = Constraint(list(linear.rows))
    anchor = 0 * x[linear.first_stage[0]]  # keeps an empty row a constraint
    for name, row in linear.rows.items():
        terms = (value * x[column] for column, value in row.coefficients.items())
        body: Any = quicksum(terms) if row.coefficients else anchor
        lower, upper = _limit(row.lower), _limit(row.upper)
        if (lower, upper) != (None, None):
            block.constraints[name] = (lower, body - row.rhs, upper)
    total = quicksum(one.cost * x[name] for name, one in linear.columns.items()) + linear.constant
    total += sum(value * x[left] * x[right] for (left, right), value in linear.products.items())
    block.objective = Objective(expr=total, sense="maximize" if linear.maximize else "minimize")


def _limit(term: Term) -> Term | None:
    return None if isinstance(term, float) and abs(term) >= INFINITE_BOUND else term


def _deactivate(copy: Any) -> None:
    for component in list(copy.component_objects(active=True)):
        if component.ctype is Block or not restricts(component.ctype):
            continue
        for one in component.values():
            # Deactivating a disjunct in the usual way would rule it out.
            getattr(one, "_deactivate_without_fixing_indicator", one.deactivate)()
        if not isinstance(component, Block):
            component.deactivate()
