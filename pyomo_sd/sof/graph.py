"""A file's policy graph as layers of nodes, one for each stage. Any other shape is refused."""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import suggestion
from pyomo_sd.sof.document import Allowance, Part
from pyomo_sd.uncertainty.chains import MAX_JOINT_STATES
from pyomo_sd.uncertainty.probabilities import probability_fault, with_zeros_kept

MAX_TRANSITIONS, MAX_STAGES = 30_000_000, 100_000
_LEAST_DISCOUNT = 1.001e-3  # a smaller one that rounding can explain is taken for that
_ONLY = "Only linear and Markovian graphs are read."


class Layer(NamedTuple):
    nodes: list[Part]
    transition: Floats  # from the nodes of the layer before; its rows sum to one
    discount: float  # the probability that the layer is reached at all


def layers(document: Part) -> list[Layer]:
    nodes, found = document["nodes"], list[Layer]()
    places = {name: k for k, (name, _) in enumerate(nodes.items())}
    before, seen = [document["root"]], set[str]()
    pairs = Allowance(MAX_TRANSITIONS, "pairs of nodes in neighbouring stages")
    stages = Allowance(MAX_STAGES, "stages")
    while any(edges := [_successors(node, nodes) for node in before]):
        likely = {name for own in edges for name, chance in own.items() if chance}
        # A node that only edges of probability zero reach is a scenario that must be feasible.
        unlikely = {name for own in edges for name in own} - likely - seen
        if not likely:
            break
        names = sorted(likely | unlikely, key=places.__getitem__)
        for name in seen.intersection(names):
            raise nodes[name].error(f"is on a cycle, or is reached in several stages. {_ONLY}")
        if len(names) > MAX_JOINT_STATES:
            raise nodes.error(f"has over {MAX_JOINT_STATES:,} nodes in one stage.")
        pairs.take(len(edges) * len(names), nodes[names[0]])
        stages.take(1, nodes[names[0]])
        matrix = _matrix(edges, names, unlikely)
        discount = _continuation(before, matrix, not found) * (found[-1].discount if found else 1)
        before = [nodes[name] for name in names]
        seen.update(names)
        matrix /= matrix.sum(axis=1, keepdims=True)
        found.append(Layer(before, matrix, discount))
    return found


def _matrix(edges: list[dict[str, float]], names: list[str], unlikely: set[str]) -> Floats:
    matrix, places = np.zeros((len(edges), len(names))), {name: k for k, name in enumerate(names)}
    for row, own in zip(matrix, edges, strict=True):
        kept = {name: chance for name, chance in own.items() if chance or name in unlikely}
        row[[places[name] for name in kept]] = with_zeros_kept(np.array(list(kept.values())))
    return matrix


def _successors(node: Part, nodes: Part) -> dict[str, float]:
    edges = {}
    for name, edge in node.get("successors", {}).items():
        if name not in nodes:
            raise edge.error(f"leads to no node.{suggestion(name, nodes.value)}")
        edges[name] = edge.probability
    return edges


def _continuation(nodes: list[Part], matrix: Floats, is_root: bool) -> float:
    """Probabilities that sum to less than one are a discount factor, which all must share."""
    totals = matrix.sum(axis=1)
    may_be_discount = np.ptp(totals) <= 1e-6 and totals.max() < 1 - _LEAST_DISCOUNT and not is_root
    if not may_be_discount and not any(probability_fault(row[row > 0]) for row in matrix):
        return 1.0
    if totals.max() > 1 + 1e-6:
        raise nodes[totals.argmax()].error(f"has successors of probability {totals.max():.6g}.")
    if np.ptp(totals) > 1e-6:
        raise nodes[totals.argmin()].error(
            f"goes on with probability {totals.min():.6g}, and another node of its stage with "
            f"{totals.max():.6g}. Give the nodes of a stage one discount factor."
        )
    return 1.0 if totals.max() > 1 - 1e-6 else float(totals.mean())


def realizations(node: Part, names: list[str]) -> tuple[Floats, Floats]:
    """The node's values of the random variables, and their probabilities."""
    listed = list(node.get("realizations", []).elements())
    if not listed:
        if names:
            raise node.error(f"has no realizations of {names[0]!r}. List them.")
        return np.empty((1, 0)), np.ones(1)
    values = np.array([[one["support"][name].number for name in names] for one in listed])
    chances = np.array([one["probability"].probability for one in listed])
    if fault := probability_fault(chances):
        raise node.error(f"has probabilities that {fault}.")
    return values, with_zeros_kept(chances / chances.sum())
