"""What the cuts miss after a declared rare outcome, which a simulation would seldom follow."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.stagewise.layout import Jobs
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, start
from pyomo_sd.uncertainty.rarity import is_improbable

# The usual paths that the rare ones branch off, and about the most of those.
_USUAL_PATHS, _MOST_PATHS = 4, 1024


def rare_shortfall(own: Approximation, rng: np.random.Generator) -> tuple[float, list[Trials]]:
    """What paths through a rare outcome add to the policy's cost beyond the cuts' bound, and
    their trials. It is infinite if the policy has no decision on one.
    """
    trials, weights = start(_USUAL_PATHS), np.zeros(_USUAL_PATHS)
    shortfall, visited, most = 0.0, [], max(_MOST_PATHS // len(own.graph), _USUAL_PATHS)
    for number, (stage, listed) in enumerate(
        zip(own.graph.stages, own.graph.outcomes, strict=True)
    ):
        arcs = listed.following(trials.nodes)
        if weights.any():
            visited.append(trials.only(weights > 0).distinct()[0])
            jobs = Jobs(trials.states, listed.values, listed.target, arcs.origin, arcs.outcome)
            branches = own.subproblems.values(stage.lp, own.cuts[number], jobs)
            if branches.status.any():
                return np.inf, visited
            modelled = own.cuts[number - 1].at(trials.nodes, trials.states)[0]
            shortfall += float(weights @ (arcs.total(arcs.probability * branches.value) - modelled))
        if number == len(own.graph) - 1:
            break
        counts = np.bincount(arcs.origin)[arcs.origin]
        rare = np.flatnonzero(
            is_improbable(arcs.probability, counts) & (arcs.origin < _USUAL_PATHS)
        )
        taken = rng.permutation(rare)[:most]
        weights = np.append(weights, _weights(arcs.probability[taken], len(rare)))
        taken = np.append(arcs.drawn(rng.random(len(trials.nodes))), taken)
        answers, reached = own.decide(trials, arcs.origin[taken], arcs.outcome[taken])
        if answers.status.any():
            return np.inf, [*visited, trials.only(arcs.origin[taken][answers.status > 0])]
        trials = reached
    return max(shortfall, 0.0), visited


def _weights(probabilities: Floats, among: int) -> Floats:
    """Of some branches that were picked at random among so many."""
    return probabilities * among / max(len(probabilities), 1) / _USUAL_PATHS
