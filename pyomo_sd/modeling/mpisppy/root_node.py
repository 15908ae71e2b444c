"""What mpi-sppy needs to find on a scenario's model."""

from typing import Any

from pyomo_sd.modeling.mpisppy.tree_scenarios import stage_costs


def attach_root(model: Any, first_stage: list[Any], probability: float) -> None:
    """A tree that the creator attached itself is kept."""
    from mpisppy.utils.sputils import attach_root_node

    if not getattr(model, "_mpisppy_node_list", None):
        attach_root_node(model, stage_costs(model, [first_stage])[0], first_stage)
    model._mpisppy_probability = probability
