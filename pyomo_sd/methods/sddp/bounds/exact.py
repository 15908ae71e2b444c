"""The policy's exact cost, on the tree of all outcomes. Paths that meet in one state are merged."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.stagewise.layout import INFEASIBLE, Answers, Jobs
from pyomo_sd.methods.sddp.graph.outcomes import Arcs
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, start
from pyomo_sd.methods.sddp.policy.cuts import LEAST_GAIN

_MOST_TRIALS = 2048  # in one stage, for the next backward pass


class Exact(NamedTuple):
    cost: float  # with the risk; infinite if the policy is infeasible somewhere
    trials: list[Trials]  # where the cuts fall short of the policy's cost-to-go


class _Level(NamedTuple):
    trials: Trials
    chances: Floats  # of reaching each
    arcs: Arcs
    costs: Floats  # by arc
    leads_to: Ints  # by arc, a trial of the next level


def exact_cost(own: Approximation, most_solves: float) -> Exact | None:
    """None if that would take more solves than these."""
    levels: list[_Level] = []
    trials, chances = start(), np.ones(1)
    for stage, outcomes in enumerate(own.graph.outcomes):
        count, is_large = outcomes.branch_count(trials.nodes), own.graph.tree_size > most_solves
        if is_large and count * (len(own.graph) - stage) > most_solves:
            return None
        arcs = outcomes.following(trials.nodes)
        answers, reached = _decided(own, trials, arcs)
        is_feasible, leads_to = answers.status != INFEASIBLE, np.full(count, -1)
        following, leads_to[is_feasible] = reached.only(is_feasible).distinct()
        levels.append(_Level(trials, chances, arcs, answers.cost, leads_to))
        if not is_feasible.any():
            break
        masses = (chances[arcs.origin] * arcs.probability)[is_feasible]
        trials, chances = following, np.bincount(leads_to[is_feasible], masses).astype(float)
    return _rolled_back(own, levels, np.zeros(len(chances)))


def _decided(own: Approximation, trials: Trials, arcs: Arcs) -> tuple[Answers, Trials]:
    stage = trials.stage
    if stage < len(own.graph) - 1:
        return own.decide(trials, arcs.origin, arcs.outcome)
    lp, last = own.graph.stages[stage].lp, own.graph.outcomes[stage]
    jobs = Jobs(trials.states, last.values, last.target, arcs.origin, arcs.outcome)
    answers = own.subproblems.values(lp, own.cuts[stage], jobs)  # no tie matters any more
    return answers, start(len(arcs.origin))


def _rolled_back(own: Approximation, levels: list[_Level], future: Floats) -> Exact:
    wanted = []
    for trials, chances, arcs, costs, leads_to in reversed(levels):
        values = costs + np.append(future, math.inf)[leads_to]
        is_finite = np.isfinite(values)
        values = np.where(is_finite, values, 0.0)
        future = arcs.total(arcs.weights(values, own.risk) * values)
        future[~np.logical_and.reduceat(is_finite, arcs.start)] = math.inf
        if trials.stage:
            short = future - own.cuts[trials.stage - 1].at(trials.nodes, trials.states)[0]
            is_short = short > LEAST_GAIN * (1 + np.abs(np.nan_to_num(future, posinf=0.0)))
            order = np.argsort(-short * np.maximum(chances, 1e-300), kind="stable")
            wanted.append(trials.only(order[is_short[order]][:_MOST_TRIALS]))
    return Exact(float(future[0]), wanted[::-1])
