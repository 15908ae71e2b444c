"""What mpi-sppy needs to find on a scenario's model."""

from typing import Any

from pyomo.core.base import Objective
from pyomo.repn import generate_standard_repn


def attach_root(model: Any, first_stage: list[Any], probability: float) -> None:
    """A tree that the creator attached itself is kept."""
    from mpisppy.utils.sputils import attach_root_node  # it prints when imported

    if not getattr(model, "_mpisppy_node_list", None):
        attach_root_node(model, _first_stage_cost(model, first_stage), first_stage)
    model._mpisppy_probability = probability


def _first_stage_cost(model: Any, first_stage: list[Any]) -> Any:
    (objective,) = model.component_data_objects(Objective, active=True)
    terms, early = generate_standard_repn(objective.expr), set(map(id, first_stage))
    linear = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    products = zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True)
    cost = sum(value * variable for value, variable in linear if id(variable) in early)
    return cost + sum(value * left * right for value, (left, right) in products)
