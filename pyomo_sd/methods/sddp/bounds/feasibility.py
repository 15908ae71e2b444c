"""Whether a policy has a decision on every path, and not only on those that were simulated."""

import contextlib

import numpy as np

from pyomo_sd.errors import ModelError
from pyomo_sd.methods.sddp.bounds.worst_paths import blocked_vertices, extreme_paths
from pyomo_sd.methods.sddp.graph.building import Graph
from pyomo_sd.methods.sddp.graph.outcomes import Outcomes
from pyomo_sd.methods.sddp.policy.approximation import Approximation
from pyomo_sd.uncertainty.corners import enclosing_corners, real_corners

_DRAWS = 1024


def is_always_feasible(own: Approximation, rng: np.random.Generator) -> bool:
    """Under the true distributions. A policy that feasibility cuts hold back needs a proof."""
    graph = own.graph
    found = [_extreme_outcomes(graph, stage, rng) for stage in range(len(graph))]
    paths = extreme_paths(own, [outcomes for outcomes, _ in found], rng)
    if paths.blocked or not paths.is_limited:
        return not paths.blocked
    for stage, (outcomes, is_enclosing) in enumerate(found[1:], start=1):
        blocked = blocked_vertices(own, stage, outcomes) if is_enclosing else None
        if blocked is None or len(blocked.nodes):
            return False
    return True


def _extreme_outcomes(graph: Graph, number: int, rng: np.random.Generator) -> tuple[Outcomes, bool]:
    """The stage's outcomes, or corners if it is sampled; and whether they enclose all others."""
    stage, law = graph.stages[number], graph.laws[number]
    if not law.samples:
        return graph.outcomes[number], True
    drawn = law.independent.draw(rng.uniform(1e-9, 1, (_DRAWS, law.independent.dimension)), rng)
    enclosing = enclosing_corners(law.independent, drawn)
    for corners in (enclosing, real_corners(law.independent, drawn)):
        if corners is not None:
            inputs, arcs = law.branches_at(graph.stages[number - 1].nodes, corners)
            with contextlib.suppress(ModelError):  # an expression has no value so far out
                target = stage.nearest_nodes(inputs[:, stage.memory])
                return Outcomes(inputs, stage.numbers(inputs), target, arcs), corners is enclosing
    return graph.outcomes[number], False
