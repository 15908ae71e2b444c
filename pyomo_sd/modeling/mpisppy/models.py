"""A draft with nothing random in it, as a Pyomo model."""

import math
from typing import Any

from pyomo.core.base import ConcreteModel, Constraint, Objective, Var
from pyomo.core.base.set import Integers, Reals
from pyomo.core.util import quicksum

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.uncertainty.formula import Term


def model_of(linear_model: NamedLinearModel) -> Any:
    model = ConcreteModel(name=linear_model.name)
    x = model.variables = Var(list(linear_model.columns))
    for name, column in linear_model.columns.items():
        x[name].domain = Integers if column.integer else Reals
        x[name].bounds = _limit(column.lower), _limit(column.upper)
        # A solver gives no value to a variable that appears nowhere else.
        x[name].set_value(
            min(max(0.0, x[name].lb or 0.0), math.inf if x[name].ub is None else x[name].ub),
            skip_validation=True,
        )
    model.constraints = Constraint(list(linear_model.rows))
    anchor = 0 * x[linear_model.first_stage[0]]  # keeps an empty row a constraint
    for name, row in linear_model.rows.items():
        body: Any = (
            quicksum(value * x[column] for column, value in row.coefficients.items()) - row.rhs
        )
        if (limits := (_limit(row.lower), _limit(row.upper))) != (None, None):
            model.constraints[name] = (
                limits[0],
                body if row.coefficients else body + anchor,
                limits[1],
            )
    total = (
        quicksum(column.cost * x[name] for name, column in linear_model.columns.items())
        + linear_model.constant
    )
    total += sum(
        value * x[left] * x[right] for (left, right), value in linear_model.products.items()
    )
    model.objective = Objective(
        expr=total, sense="maximize" if linear_model.maximize else "minimize"
    )
    return model


def _limit(term: Term) -> Term | None:
    return None if isinstance(term, float) and math.fabs(term) >= INFINITE_BOUND else term
