"""A certain upper bound from an inner approximation of each cost-to-go, for a small state.

The cost-to-go is convex, so upper bounds at some points give one on their convex hull.
A. Philpott, V. de Matos and E. Finardi, On solving multistage stochastic programs with coherent
risk measures, 2013.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.stagewise.layout import INFEASIBLE, Jobs
from pyomo_sd.methods.sddp.graph.building import Graph
from pyomo_sd.methods.sddp.graph.stage import StageLp
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, start
from pyomo_sd.methods.sddp.policy.cuts import Cuts

MOST_STATES, _MOST_NODES = 4, 64


def state_size(graph: Graph) -> float:
    """The largest state, or infinity if no inner approximation can be made."""
    if graph.has_later_integers or max(len(one.nodes) for one in graph.stages) > _MOST_NODES:
        return math.inf
    return max(one.lp.incoming for one in graph.stages)


def inner_bound(own: Approximation, paths: int, rng: np.random.Generator) -> float:
    """A bound on the first decision's cost, from the states of so many paths; or infinity."""
    root, points = own.root(), _points(own, paths, rng)
    if len(points) < len(own.graph):
        return math.inf
    hull, heights = np.empty((1, 0)), np.zeros((1, 1))
    for stage in range(len(own.graph) - 1, 0, -1):
        hull, heights = _heights(own, stage, points[stage], hull, heights)
        if not len(hull):
            return math.inf
    return float(root.cost[0] + heights[0, 0])


def _points(own: Approximation, paths: int, rng: np.random.Generator) -> list[Floats]:
    """For each stage, sampled states and the corners of a box that the policy does not leave."""
    points, corners = [], np.empty((1, 0))
    for trials in own.walk(start(paths), rng):
        if trials.stage > 1:
            reached = _reached(own, trials.stage - 1, corners, trials.states)
            corners = np.array(list(itertools.product(*zip(*reached, strict=True))), float)
        else:
            corners = trials.states[:1]
        states = np.vstack([corners, trials.states])
        points.append(Trials(0, np.zeros(len(states), np.int64), states).distinct()[0].states)
    return points


def _reached(own: Approximation, stage: int, corners: Floats, sampled: Floats) -> Floats:
    """The least and the greatest outgoing states, from these corners in any outcome."""
    count = len(own.graph.outcomes[stage].target)
    origin, outcome = np.divmod(np.arange(len(corners) * count), count)
    answers, following = own.decide(Trials(stage, origin, corners), origin, outcome)
    states = np.vstack([following.states[answers.status != INFEASIBLE], sampled])
    return np.array([states.min(axis=0), states.max(axis=0)])


def _heights(
    own: Approximation, stage: int, points: Floats, hull: Floats, heights: Floats
) -> tuple[Floats, Floats]:
    """The points at which the stage is feasible, and by node and point a bound on its value."""
    outcomes, lp = own.graph.outcomes[stage], _over_hull(own.graph.stages[stage].lp, hull)
    count, nodes = len(outcomes.target), len(outcomes.arcs.start)
    state, outcome = np.divmod(np.arange(len(points) * count), count)
    numbers = np.hstack([outcomes.values, heights[outcomes.target]])
    jobs = Jobs(points, numbers, np.zeros(count, np.int64), state, outcome)
    answers = own.subproblems.values(lp, Cuts(1, 0, 0.0), jobs)
    is_feasible = ~answers.status.reshape(-1, count).any(axis=1)
    if not is_feasible.any():
        return points[:0], heights
    costs = answers.cost.reshape(-1, count)[is_feasible]
    arcs = outcomes.following(np.arange(nodes * len(costs)) % nodes)
    values = costs[arcs.origin // nodes, arcs.outcome]
    found = arcs.total(arcs.weights(values, own.risk) * values)
    return points[is_feasible], found.reshape(-1, nodes).T


def _over_hull(lp: StageLp, hull: Floats) -> StageLp:
    """The outgoing state becomes a mixture of the points, whose costs end each outcome."""
    (count, size), first = hull.shape, 1 + lp.incoming
    rows, columns = lp.rows + np.arange(size + 1), first + len(lp.lower) + np.arange(count)
    last, sides = rows[-1] + 1, np.append(np.zeros(size), 1.0)
    mixture = np.column_stack([-hull, np.ones(count)]).T.ravel()
    row = [np.where(lp.row == lp.rows, last, lp.row), rows[:-1], rows.repeat(count)]
    column = [lp.column, first + lp.state, np.tile(columns, size + 1)]
    value = np.concatenate([lp.value, np.ones(size), mixture])
    return replace(
        lp,
        row=np.concatenate([*row, np.full(count, last)]),
        column=np.concatenate([*column, columns]),
        value=np.append(value, np.zeros(count)),
        random=np.append(lp.random, len(value) + np.arange(count)),
        lower=np.append(lp.lower, np.zeros(count)),
        upper=np.append(lp.upper, np.ones(count)),
        spacing=np.append(lp.spacing, np.zeros(count)),
        row_lower=np.append(lp.row_lower, sides),
        row_upper=np.append(lp.row_upper, sides),
        state=lp.state[:0],
    )
