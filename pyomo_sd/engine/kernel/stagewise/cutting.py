"""New cuts from the answers of a backward pass, and the selection of those worth keeping."""

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.stagewise.layout import INTERCEPT, SLOPES, WEIGHT, CutTables


@inlined
def _heights(table: Floats, node: int, count: int, state: Floats, out: Floats) -> None:
    """Each cut's value at the state, and minus infinity for a feasibility cut."""
    for i in range(count):
        out[i] = table[node, INTERCEPT, i] if table[node, WEIGHT, i] > 0 else -np.inf
    for k in range(len(state)):
        factor, slopes = state[k], table[node, SLOPES + k]
        for i in range(count):
            out[i] += factor * slopes[i]


@compiled
def add_cuts(
    cuts: CutTables,
    nodes: Ints,
    states: Floats,
    values: Floats,
    slopes: Floats,
    least: float,
    gains: Floats,
    scratch: Floats,
) -> None:
    """Add each cut that raises its node's cost-to-go at its state by more than the share `least`.

    `gains` gets those rises, and zero for a cut that was left out. The tables must have room.
    """
    for c in range(len(nodes)):
        node = nodes[c]
        count, height = cuts.sizes[node], cuts.floor[node]
        _heights(cuts.table, node, count, states[c], scratch)
        for i in range(count):
            height = max(height, scratch[i])
        gains[c] = 0.0
        if values[c] - height > least * (1 + abs(values[c])):
            gains[c], intercept = values[c] - height, values[c]
            for k in range(states.shape[1]):
                cuts.table[node, SLOPES + k, count] = slopes[c, k]
                intercept -= slopes[c, k] * states[c, k]
            cuts.table[node, INTERCEPT, count], cuts.table[node, WEIGHT, count] = intercept, 1.0
            cuts.sizes[node] += 1


@compiled
def highest_cuts(cuts: CutTables, nodes: Ints, states: Floats, out: Ints, scratch: Floats) -> None:
    """For each state, the optimality cut of its node that is highest there, or -1."""
    for c in range(len(nodes)):
        count, height = cuts.sizes[nodes[c]], cuts.floor[nodes[c]]
        _heights(cuts.table, nodes[c], count, states[c], scratch)
        out[c] = -1
        for i in range(count):
            if scratch[i] > height:
                out[c], height = i, scratch[i]
