"""A scenario tree as mpi-sppy takes it: named nodes, and a model for each leaf."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.base import Objective
from pyomo.repn import generate_standard_repn

from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.mpisppy.models import model_of
from pyomo_sd.problem.extensive import TermValues
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.uncertainty.tree import Tree

# From a scenario's number: its model, and the variables of each stage but the last.
Builder = Callable[[int], tuple[Any, list[list[Any]]]]


class TreeCreator:
    """A scenario creator. Give mpi-sppy its `all_nodenames` too."""

    def __init__(self, tree: Tree, build: Builder) -> None:
        self._tree, self._build, self._lines = tree, build, tree.ancestors()
        self._nodes = [["ROOT"]]
        for level in tree.levels[1:]:
            ranks = np.arange(len(level.parent)) - np.searchsorted(level.parent, level.parent)
            pairs = zip(level.parent.tolist(), ranks.tolist(), strict=True)
            self._nodes.append([f"{self._nodes[-1][parent]}_{rank}" for parent, rank in pairs])
        is_flat = len(tree.levels) == 2  # mpi-sppy then wants no leaves
        self.all_nodenames = [name for own in self._nodes[: 1 if is_flat else None] for name in own]
        self.names = [f"scen{number}" for number in range(tree.sizes[-1])]
        self._numbers = {name: number for number, name in enumerate(self.names)}

    def __call__(self, name: str, **_: Any) -> Any:
        from mpisppy.scenario_tree import ScenarioNode

        if (number := self._numbers.get(name)) is None:
            raise ModelError(f"There is no scenario {name!r}. Use scen0 to {self.names[-1]}.")
        (model, decided), before = self._build(number), 1.0
        nodes: list[Any] = []
        for depth, (own, cost) in enumerate(zip(decided, stage_costs(model, decided), strict=True)):
            node = self._lines[depth][number]
            reached, parent = (
                self._tree.levels[depth].probability[node],
                nodes[-1].name if nodes else None,
            )
            place = self._nodes[depth][node], float(reached / before), depth + 1
            nodes.append(ScenarioNode(*place, cost, own, model, parent_name=parent))
            before = reached
        model._mpisppy_node_list = nodes
        model._mpisppy_probability = float(self._tree.leaves.probability[number])
        return model


def leaf_builder(
    linear_model: NamedLinearModel,
    tree: Tree,
    as_model: Callable[[NamedLinearModel], Any] = model_of,
) -> Builder:
    """A function that builds the Pyomo model of each leaf of the tree."""
    outcomes = TermValues(tree.leaves.known)
    stages = range(1, linear_model.stages)
    names = [[name for name, one in linear_model.columns.items() if one.stage == t] for t in stages]

    def build(number: int) -> tuple[Any, list[list[Any]]]:
        model = as_model(outcomes.scenario(linear_model, number))
        return model, [[model.variables[name] for name in own] for own in names]

    return build


def stage_costs(model: Any, decided: list[list[Any]]) -> list[Any]:
    (objective,) = model.component_data_objects(Objective, active=True)
    terms = generate_standard_repn(objective.expr)
    linear = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
    costs = [sum(linear[id(one)] * one for one in own if id(one) in linear) for own in decided]
    products = zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True)
    costs[0] += sum(value * left * right for value, (left, right) in products)
    return costs


def attach_root(model: Any, first_stage: list[Any], probability: float) -> None:
    """Give a model mpi-sppy's root node, unless it has a tree, and its probability."""
    from mpisppy.utils.sputils import attach_root_node

    if not getattr(model, "_mpisppy_node_list", None):
        attach_root_node(model, stage_costs(model, [first_stage])[0], first_stage)
    model._mpisppy_probability = probability
