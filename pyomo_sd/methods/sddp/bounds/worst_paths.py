"""States in which a policy has no decision, though no simulated path may reach them.

A linear stage is feasible on every path if it is so at each vertex of the states that the cuts
allow. Where those are too many, there is only a search along extreme paths.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.kernel.stagewise.layout import INFEASIBLE, INTERCEPT, SLOPES, WEIGHT, Jobs
from pyomo_sd.methods.sddp.graph.outcomes import Outcomes
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, start
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.subproblems import outgoing

# In the engine's units. A state this far out stands for one without a bound.
_FAR = 1e4
_MOST_BASES, _MOST_SOLVES = 100_000, 50_000  # in one stage
_DIRECTIONS, _TOLERANCE, _TIGHT = 6, 1e-9, 1e-6


def blocked_vertices(own: Approximation, stage: int, outcomes: Outcomes) -> Trials | None:
    """Those at which the stage is infeasible in some outcome. None if they cannot all be tried."""
    before, cuts = own.graph.stages[stage - 1].lp, own.cuts[stage - 1]
    box = np.array([before.lower[before.state], before.upper[before.state]])
    far = np.where(np.isinf(box), 0.0, box)[::-1] + np.array([[-_FAR], [_FAR]])
    box = np.where(np.isinf(box), far, box)
    is_binary = (box[1] - box[0] <= 1.5 * own.graph.spacings[stage]).all()
    if own.graph.stages[stage].lp.is_integer and not is_binary:
        return None
    states = []
    for node in range(len(cuts.count)):
        found = _vertices(box, *_feasibility_cuts(cuts, node), bool(is_binary))
        if found is None:
            return None
        states.append(found)
    nodes = np.arange(len(states)).repeat(list(map(len, states)))
    trials = Trials(stage, nodes, np.vstack(states))
    if not len(nodes):
        return trials
    if outcomes.branch_count(trials.nodes) > _MOST_SOLVES:
        return None
    jobs = _jobs(trials, outcomes)
    answers = own.subproblems.values(own.graph.stages[stage].lp, own.cuts[stage], jobs)
    return trials.only(np.unique(jobs.state[answers.status == INFEASIBLE]))


def _vertices(box: Floats, rows: Floats, limits: Floats, is_binary: bool) -> Floats | None:
    """Of the part of a box with `rows . state <= limits`, or that part's corners of the box."""
    size = box.shape[1]
    if 2**size > _MOST_BASES:
        return None
    if is_binary or not len(rows) or not size:
        points = np.array(list(itertools.product(*box.T)), float).reshape(2**size, size)
        return points[_satisfy(points, rows, limits)]
    rows = np.vstack([rows, -np.eye(size), np.eye(size)])
    limits = np.concatenate([limits, -box[0], box[1]])
    if math.comb(len(rows), size) > _MOST_BASES:
        return None
    bases = np.array(list(itertools.combinations(range(len(rows)), size)))
    bases = bases[np.abs(np.linalg.det(rows[bases])) > _TOLERANCE]
    points = np.linalg.solve(rows[bases], limits[bases][:, :, None])[:, :, 0]
    points = points[_satisfy(points, rows, limits)]
    return points[np.unique(points.round(9), axis=0, return_index=True)[1]]


def _satisfy(points: Floats, rows: Floats, limits: Floats) -> Flags:
    return np.asarray((points @ rows.T <= limits + _TOLERANCE).all(axis=1))


class ExtremePaths(NamedTuple):
    blocked: list[Trials]  # where the policy had no decision, if anywhere
    is_limited: bool  # whether a feasibility cut held it back


def extreme_paths(
    own: Approximation, outcomes: list[Outcomes], rng: np.random.Generator
) -> ExtremePaths:
    """Each stage tries all outcomes, and goes on from the states furthest in some directions."""
    trials, weights = start(), rng.normal(size=(max(one.states for one in own.cuts), _DIRECTIONS))
    weights[:, 0], is_limited = 1.0, False
    for number, (stage, listed) in enumerate(zip(own.graph.stages, outcomes, strict=True)):
        jobs = _jobs(trials, listed)
        answers = own.subproblems.decisions(stage.lp, own.cuts[number], jobs)
        if (is_blocked := answers.status == INFEASIBLE).any():
            return ExtremePaths([trials.only(np.unique(jobs.state[is_blocked]))], True)
        states = outgoing(stage.lp, answers)
        size, nodes = states.shape[1], listed.target[jobs.outcome]
        is_limited = is_limited or _meets_feasibility_cut(own.cuts[number], nodes, states)
        reach = states if size <= 2 else states @ weights[:size]
        kept = np.unique(np.concatenate([[0], reach.argmin(axis=0), reach.argmax(axis=0)]))
        trials = Trials(number + 1, nodes[kept], states[kept])
    return ExtremePaths([], is_limited)


def _meets_feasibility_cut(cuts: Cuts, nodes: Ints, states: Floats) -> bool:
    for node in np.unique(nodes).tolist() if cuts.has_feasibility_cuts else ():
        rows, limits = _feasibility_cuts(cuts, node)
        if (states[nodes == node] @ rows.T >= limits - _TIGHT).any():
            return True
    return False


def _feasibility_cuts(cuts: Cuts, node: int) -> tuple[Floats, Floats]:
    """As `rows . state <= limits`."""
    own = cuts.of(node)[cuts.of(node)[:, WEIGHT] == 0]
    return own[:, SLOPES:], -own[:, INTERCEPT]


def _jobs(trials: Trials, outcomes: Outcomes) -> Jobs:
    arcs = outcomes.following(trials.nodes)
    return Jobs(trials.states, outcomes.values, outcomes.target, arcs.origin, arcs.outcome)
