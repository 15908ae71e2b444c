"""A scenario's place in the tree, as its creator gives it for mpi-sppy."""

import math
import numbers
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.declared.declarations import declarations_on
from pyomo_sd.uncertainty.probabilities import MOST_ROUNDING, last_places, probability_fault

_ROUNDING = 1e-6


class TreePosition(NamedTuple):
    """A scenario's probability, and its path through the scenario tree."""

    probability: Any
    # Below the root and above the leaf: each node's name and conditional probability.
    nodes: tuple[tuple[str, Any], ...]


def position_of(model: Any) -> TreePosition:
    tree = getattr(model, "_mpisppy_node_list", None) or ()
    nodes = tuple((str(node.name), node.cond_prob) for node in tree[1:])
    probability = getattr(model, "_mpisppy_probability", "uniform")
    if isinstance(probability, str) and probability == "uniform":  # as attach_root_node leaves it
        probability = getattr(model, "PySP_prob", probability)  # its name in early mpi-sppy
    return TreePosition(probability, nodes)


def stage_variables(model: Any) -> list[list[Any]]:
    """The variables of each stage but the last."""
    if tree := getattr(model, "_mpisppy_node_list", None):
        decided = list(map(_variables_at, tree))
    else:
        declared = declarations_on(model)
        decided = declared.stage_variables()[: declared.stage_count - 1]
        if len(decided) > 1 and not declared.uncertainties:
            raise ModelError(
                "The model has stages, but no place in a tree. Declare its uncertain parameters, "
                "or give it mpi-sppy's _mpisppy_node_list."
            )
    if not decided or not decided[0]:
        raise ModelError(
            "The model names no first-stage variable. Call mpi-sppy's attach_root_node, or "
            "first_stage(model, model.x), in the creator."
        )
    return decided


def paths_of(positions: Mapping[str, TreePosition]) -> list[tuple[str, ...]]:
    """Each scenario's node in every stage from the second on. One that ends early goes on alone."""
    depth = max(len(one.nodes) for one in positions.values())
    return [
        (*(node for node, _ in one.nodes), *[f"the end of {name}"] * (depth - len(one.nodes)), name)
        for name, one in positions.items()
    ]


def check_tree(positions: Mapping[str, TreePosition], weights: Mapping[str, float]) -> None:
    """The nodes must form a tree, and their probabilities must agree with the scenarios'."""
    places: dict[str, tuple[int, str, float]] = {}
    masses: dict[str, float] = defaultdict(float)
    ended: dict[str, float] = defaultdict(float)  # of the scenarios whose last node it is
    for scenario, position in positions.items():
        parent = "ROOT"
        masses[parent] += weights[scenario]
        for stage, (node, chance) in enumerate(position.nodes, start=2):
            if not isinstance(chance, numbers.Real) or not 0 <= float(chance) <= 1 + _ROUNDING:
                raise ModelError(
                    f"Node {node!r} of stage {stage} has the conditional probability {chance!r}. "
                    "Give it one from 0 to 1."
                )
            known = places.setdefault(node, (stage, parent, float(chance)))
            if known[:2] != (stage, parent) or not math.isclose(known[2], chance):
                raise ModelError(
                    f"Scenario {scenario!r} gives node {node!r} of stage {stage} another parent or "
                    "probability than an earlier scenario does. Make them agree."
                )
            masses[node] += weights[scenario]
            parent = node
        ended[parent] += weights[scenario]
    _check_probabilities(places, masses, ended, _rounding(positions))


def _rounding(positions: Mapping[str, TreePosition]) -> dict[str, float]:
    """How far rounding may have moved the probability of all the scenarios below each node."""
    given = [one.probability for one in positions.values()]
    found: dict[str, float] = defaultdict(float)
    if any(one.nodes for one in positions.values()) and isinstance(given[0], numbers.Real):
        for one, error in zip(positions.values(), last_places(np.array(given, float)), strict=True):
            for node in ("ROOT", *dict(one.nodes)):
                found[node] += error
    return found


def _check_probabilities(
    places: Mapping[str, tuple[int, str, float]],
    masses: Mapping[str, float],
    ended: Mapping[str, float],
    rounding: Mapping[str, float],
) -> None:
    families: dict[tuple[int, str], dict[str, float]] = defaultdict(dict)
    for node, (stage, parent, chance) in places.items():
        families[stage, parent][node] = chance
    for (stage, parent), children in sorted(families.items()):
        chances = np.array(list(children.values()))
        if masses[parent] < _ROUNDING**4:  # its scenarios have probability zero
            continue
        if not ended[parent] and probability_fault(chances):
            raise ModelError(
                f"The probabilities of the nodes of stage {stage} below {parent!r} "
                f"({some_of(children)}) sum to {chances.sum():.6g}. Make them sum to 1, and name "
                "every scenario."
            )
        for (node, chance), place in zip(children.items(), last_places(chances), strict=True):
            share = masses[node] / masses[parent]
            allowed = min(0.999 * place + rounding[parent] / masses[parent], MOST_ROUNDING)
            if abs(chance - share) > max(allowed, _ROUNDING):
                raise ModelError(
                    f"Node {node!r} of stage {stage} has the conditional probability {chance:.6g}, "
                    f"but its scenarios have {share:.6g} of its parent's. Correct "
                    "_mpisppy_probability."
                )


def _variables_at(node: Any) -> list[Any]:
    if not hasattr(node, "nonant_vardata_list"):
        raise ModelError(f"_mpisppy_node_list holds {node!r:.40}. Give it ScenarioNodes.")
    # Surrogates follow from the others, and mpi-sppy's extensive form leaves them free too.
    surrogates = getattr(node, "surrogate_vardatas", ())
    own = [one for one in node.nonant_vardata_list if one not in surrogates]
    return own + list(node.nonant_ef_suppl_vardata_list)
