"""When a sampled graph has misled the training, and the graph that takes its place."""

from pyomo_sd.methods.sddp.graph.building import Graph, Sampling
from pyomo_sd.results.solution import Bound

_GROWTH, _MOST_IN_A_STAGE, _MOST_ON_A_PATH = 4, 25_600, 100_000
# An interval that is so many times the allowed gap has met outcomes that the graph lacks.
_WIDE = 10


def contradicts(true: Bound, lower: float, upper: float, allowed: float) -> bool:
    """Whether the policy's cost under the true distributions belies the graph's two bounds."""
    excess = max(true.value - upper, lower - true.value) - allowed
    is_wide = true.half_width > _WIDE * allowed and true.value - upper > true.half_width / 4
    return excess > true.half_width or is_wide


def larger(graph: Graph, sampling: Sampling) -> Sampling | None:
    """None if the graph is as large as training can bear."""
    size = _GROWTH * sampling.size
    is_bearable = size <= _MOST_IN_A_STAGE and _GROWTH * graph.solves_per_path <= _MOST_ON_A_PATH
    return sampling._replace(size=size) if is_bearable else None
