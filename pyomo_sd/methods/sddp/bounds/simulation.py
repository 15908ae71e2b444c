"""The policy's expected cost on sampled paths, with the cuts as a control variate.

Let `v` be a stage's optimal value, which is its cost plus the cuts' cost-to-go `f`. A path's cost
is the first stage's `v` plus the sum of `v[t + 1] - f[t]`. Putting each `v[t + 1]` at its mean over
the next outcome leaves the expectation as it is. What remains is the sum of the cuts' shortfalls
along the path, which vanishes as they converge.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.stagewise.layout import Jobs
from pyomo_sd.engine.tasks import share_draws
from pyomo_sd.methods.sddp.graph.outcomes import Arcs
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, start
from pyomo_sd.methods.sddp.policy.subproblems import outgoing
from pyomo_sd.problem.risk import CVaR
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.worker_pool import Job
from pyomo_sd.uncertainty.sampling import Purpose, Streams

# Under the true distributions, the outcomes that estimate each mean.
FRESH_OUTCOMES = 32
# A run of so many stages in the worst tenth is about as rare as a sample can miss.
_BAD_RUN, _BAD_OUTCOMES = 4, CVaR(0.9)
_SOLVES_IN_A_CALL, _WORTH_SHARING = (400, 10_000), 100_000


class Simulated(NamedTuple):
    costs: Floats  # for each path, an unbiased estimate of the policy's expected cost
    blocked: list[Trials]  # where the policy had no optimal decision, if anywhere
    extent: float = 0.0  # what a rare path may add: the worst surprise, or a stressed shortfall
    stop: Stopped | None = None  # if time ran out before all paths were done


def simulate(
    own: Approximation,
    paths: int,
    streams: Streams,
    key: tuple[int, ...],
    is_true: bool,
    is_stressed: bool,
) -> Simulated:
    """On the graph's outcomes, or if `is_true` on the distributions that they were drawn from.

    If `is_stressed`, each path has a twin that meets a run of bad outcomes, for `extent` alone.
    """
    graph, run = own.graph, own.subproblems.run
    fewest, most = (solves * len(graph) / graph.solves_per_path for solves in _SOLVES_IN_A_CALL)
    size = min(int(max(min(max(paths / 16, fewest), most), 8)), paths)

    def task(index: int) -> Simulated:
        rng = streams.rng(Purpose.EVALUATION, *key, index)
        count = min(size, paths - index * size)
        return _batch(own, count, count * is_stressed, rng, streams.scheme if is_true else None)

    job, stop = Job(f"simulate {key}", task, -(-paths // size), is_watched=True), None
    job.is_divisible = True
    job.on_progress = lambda: run.progress.activity(
        f"simulating path {min(len(job.results) * size, paths):,} of {paths:,}"
    )
    is_large = paths * graph.solves_per_path >= _WORTH_SHARING
    try:
        share_draws(job, run, streams.distribution, is_large)
    except Stopped as stopped:
        stop = stopped
    done = [job.results[index] for index in range(min(job.missing, default=job.count))]
    blocked = [trials for one in done for trials in one.blocked]
    costs = np.concatenate([np.empty(0), *(one.costs for one in done)])
    return Simulated(costs, blocked, max((one.extent for one in done), default=0.0), stop)


def _batch(
    own: Approximation, usual: int, stressed: int, rng: np.random.Generator, scheme: str | None
) -> Simulated:
    paths, ends = usual + stressed, np.zeros(usual + stressed, int)
    ends[usual:] = rng.integers(min(_BAD_RUN + 1, len(own.graph) - 1), len(own.graph), stressed)
    trials, memories = start(paths), np.empty((paths, 0))
    costs, future, surprise = np.zeros(paths), np.zeros(paths), 0.0
    for number, stage in enumerate(own.graph.stages):
        inputs, arcs, jobs = _branches(own, trials, memories, rng, scheme)
        branches = own.subproblems.values(stage.lp, own.cuts[number], jobs)
        if branches.status.any():
            return Simulated(costs[:0], [trials.only(arcs.origin[branches.status > 0])])
        means = arcs.total(arcs.probability * branches.value)
        surprise = max(
            surprise, float((branches.value - means[arcs.origin])[arcs.origin < usual].max())
        )
        costs += means - future
        if number == len(own.graph) - 1:
            break
        if (is_bad := (ends - _BAD_RUN <= number) & (number < ends)).any():
            bad = arcs.weights(branches.value, _BAD_OUTCOMES)
            arcs = arcs._replace(probability=np.where(is_bad[arcs.origin], bad, arcs.probability))
        outcome = arcs.outcome[arcs.drawn(rng.random(paths))]
        taken = jobs._replace(state=np.arange(paths), outcome=outcome)
        decided = own.subproblems.decisions(stage.lp, own.cuts[number], taken)
        if decided.status.any():
            return Simulated(costs[:0], [trials.only(decided.status > 0)])
        future, memories = decided.value - decided.cost, inputs[outcome][:, stage.memory]
        trials = Trials(number + 1, jobs.target[outcome], outgoing(stage.lp, decided))
    return Simulated(costs[:usual], [], max(surprise, float(costs.max() - costs[:usual].mean())))


def failure_share(own: Approximation, paths: int, rng: np.random.Generator) -> float:
    """The share of independent paths of the true distributions on which the policy is blocked."""
    trials, memories = start(paths), np.empty((paths, 0))
    for number, stage in enumerate(own.graph.stages):
        inputs, arcs, jobs = _branches(own, trials, memories, rng, "iid", fresh=1)
        outcome = arcs.outcome[arcs.drawn(rng.random(len(trials.nodes)))]
        taken = jobs._replace(state=np.arange(len(outcome)), outcome=outcome)
        decided = own.subproblems.decisions(stage.lp, own.cuts[number], taken)
        if not (goes_on := decided.status == 0).any():
            return 1.0
        memories = inputs[outcome[goes_on]][:, stage.memory]
        trials = Trials(number + 1, jobs.target[outcome], outgoing(stage.lp, decided)).only(goes_on)
    return 1 - len(trials.nodes) / paths


def _branches(
    own: Approximation,
    trials: Trials,
    memories: Floats,
    rng: np.random.Generator,
    scheme: str | None,
    fresh: int = FRESH_OUTCOMES,
) -> tuple[Floats, Arcs, Jobs]:
    """The outcomes' inputs, the branches after each path, and a job for each branch."""
    stage, law = own.graph.stages[trials.stage], own.graph.laws[trials.stage]
    if scheme and (law.samples or memories.size):
        inputs, arcs = law.branches(memories, scheme, rng, fresh)
        values, target = stage.numbers(inputs), stage.nearest_nodes(inputs[:, stage.memory])
    else:
        listed = own.graph.outcomes[trials.stage]
        inputs, values, target = listed.inputs, listed.values, listed.target
        arcs = listed.following(trials.nodes)
    return inputs, arcs, Jobs(trials.states, values, target, arcs.origin, arcs.outcome)
