"""The forward pass, which finds trial states, and the backward pass, which makes cuts at them."""

import itertools
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Flags, Ints
from pyomo_sd.engine.kernel.stagewise.layout import INFEASIBLE, UNBOUNDED, Answers, Jobs
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import NumericalError, Signal
from pyomo_sd.methods.sddp.graph.outcomes import Arcs
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, start
from pyomo_sd.methods.sddp.policy.subproblems import RADIUS
from pyomo_sd.methods.sddp.training.diagnosis import Witnesses
from pyomo_sd.methods.sddp.training.lagrangian import Lagrangian
from pyomo_sd.methods.sddp.training.placement import Placed, placed

# A weaker kind of cut is enough if it gains this share of what an exact one would.
_ENOUGH = 0.3
_VISIBLE = 1e-8
_LAGRANGIAN_STEPS = 60
_MOST_LEVELS, _FARTHEST = 10, 1e6


class Inseparable(Signal):
    """A state is infeasible for the integer variables of this stage, and no cut can remove it."""


class _Branches(NamedTuple):
    """The cuts to make, and the jobs that they need. The outcome of an arc is a job here."""

    wanted: Trials
    arcs: Arcs
    jobs: Jobs


class Passes:
    """`changes` counts the cuts that were added to each stage."""

    def __init__(self, approximation: Approximation) -> None:
        self._own, self._graph = approximation, approximation.graph
        self.changes = np.zeros(len(self._graph), np.int64)
        self.slack = 0.0  # by which a backward solve may fall short
        self.witnesses = Witnesses(approximation)

    def forward(self, paths: int, count: int, rng: np.random.Generator) -> list[Trials]:
        """For each later stage, `count` trials from so many sampled paths.

        Where a path is infeasible, all step back a stage with a new cut.
        """
        visited, last = [Placed(start(), start(paths), np.ones(paths))], len(self._graph) - 1
        # Each stage's outcomes are stratified among the paths.
        strata = rng.random((last, paths)).argsort(axis=1)
        uniforms, offsets = (strata + rng.random((last, paths))) / paths, rng.random(last)
        while (stage := len(visited) - 1) < last:
            answers, reached = self._own.step(visited[-1].paths, uniforms[stage])
            if INFEASIBLE in answers.status:
                self._step_back(visited.pop().paths.only(answers.status == INFEASIBLE), rng)
            else:
                visited.append(
                    placed(self._own, reached, visited[-1].weights, count, offsets[stage])
                )
        return [one.trials for one in visited[1:]]

    def backward(self, visited: list[Trials], rng: np.random.Generator) -> None:
        for trials in reversed(visited):
            self.refine(trials, rng)
            self._own.cuts[trials.stage - 1].select()

    def bound(self, rng: np.random.Generator) -> Answers:
        """The first stage's decision, whose value is the lower bound."""
        self.refine(start(), rng)
        return self._own.root()

    def refine(self, trials: Trials, rng: np.random.Generator) -> None:
        """Make cuts at the trials. A branch that is unbounded first gets cuts of its own.

        `Unbounded` is proven only in the last stage. In another, cuts have merely failed to help.
        """
        waiting = [(trials, 0, 0, -1)]
        while waiting:
            trials, tries, stalls, changes = waiting.pop()
            if not len(trials.nodes):
                continue
            branches = self._branches(trials)
            if len(unbounded := self._cut(branches)):
                stage = trials.stage
                stalls += changes == self.changes[stage]
                level = stalls + tries // (5 + 2 * self._own.cuts[stage].states)
                if stage == len(self._graph) - 1 or level > _MOST_LEVELS:
                    raise Unbounded(stage)
                waiting.append((trials, tries + 1, stalls, self.changes[stage]))
                ahead = self._explore(trials, branches.jobs, unbounded, int(level), rng)
                waiting += [(one, 0, 0, -1) for one in ahead]

    def _step_back(self, blocked: Trials, rng: np.random.Generator) -> None:
        before = self.changes.sum()
        self.refine(blocked.distinct()[0], rng)
        if self.changes.sum() == before:
            raise NumericalError(
                f"Stage {blocked.stage + 1} is feasible only to within rounding error. Give its "
                "tightest constraints a little room, or a penalised slack."
            )

    def _explore(
        self, trials: Trials, jobs: Jobs, unbounded: Ints, level: int, rng: np.random.Generator
    ) -> list[Trials]:
        """Trials along the rays of unbounded jobs. A higher level goes farther out and ahead."""
        picked = unbounded[np.unique(jobs.outcome[unbounded], return_index=True)[1]]
        radius, origins = min(RADIUS * 10.0**level, _FARTHEST), trials._replace(states=jobs.states)
        far = self._own.decide(origins, jobs.state[picked], jobs.outcome[picked], radius)[1]
        far = far.distinct()[0]
        repeated = far.only(np.arange(len(far.nodes)).repeat(min(2**level, 16)))
        ahead = itertools.islice(self._own.walk(repeated, rng), 4**level)
        return [one.distinct()[0] for one in ahead]

    def _branches(self, trials: Trials) -> _Branches:
        own, (stage, nodes, states) = self._graph.outcomes[trials.stage], trials
        if not own.is_shared:
            arcs = own.following(nodes)
            jobs = Jobs(states, own.values, own.target, arcs.origin, arcs.outcome)
            return _Branches(trials, arcs._replace(outcome=np.arange(len(arcs.origin))), jobs)
        if len(nodes) > 1:
            states = Trials(stage, 0 * nodes, states).distinct()[0].states
        count, outcomes, origins = len(states), len(own.target), len(own.arcs.start)
        which, nodes = np.divmod(np.arange(count * origins), origins)
        arcs = own.following(nodes)
        if len(self._graph.stages[stage].nodes) > 1:  # a basis serves one node's cuts
            outcome, state = np.divmod(np.arange(count * outcomes), count)
            job = arcs.outcome * count + which[arcs.origin]
        else:
            state, outcome = np.divmod(np.arange(count * outcomes), outcomes)
            job = which[arcs.origin] * outcomes + arcs.outcome
        jobs = Jobs(states, own.values, own.target, state, outcome)
        return _Branches(Trials(stage, nodes, states[which]), arcs._replace(outcome=job), jobs)

    def _cut(self, branches: _Branches) -> Ints:
        """Make the cuts that can be made. Returns the unbounded jobs that hold up the others."""
        (stage, nodes, _), arcs, jobs = branches
        lp, cuts = self._graph.stages[stage].lp, self._own.cuts[stage]
        answers = self._own.subproblems.values(lp, cuts, jobs, stage > 0, self.slack)
        is_ready, unbounded = np.ones(len(nodes), bool), nodes[:0]
        if answers.status.any():
            status = answers.status[arcs.outcome]
            is_blocked = self._forbid(branches, answers, status == INFEASIBLE)
            is_ready = ~np.logical_or.reduceat(status > 0, arcs.start)
            unbounded = arcs.outcome[(status == UNBOUNDED) & ~is_blocked[arcs.origin]]
        if stage and is_ready.any():
            if lp.is_integer:
                self._integer_cuts(branches, answers, is_ready)
            else:
                self._add(branches, answers, is_ready)
        return unbounded

    def _add(self, branches: _Branches, answers: Answers, is_wanted: Flags) -> None:
        """Optimality cuts, as the branches' values and slopes weighted by the risk measure."""
        (stage, nodes, states), arcs = branches.wanted.only(is_wanted), branches.arcs
        values = answers.value[arcs.outcome]
        weights = arcs.weights(values, self._own.risk)
        slopes = arcs.total(weights[:, None] * answers.slope[arcs.outcome])[is_wanted]
        heights = arcs.total(weights * values)[is_wanted]
        gains = self._own.cuts[stage - 1].add(nodes, states, heights, slopes)
        self.changes[stage - 1] += np.count_nonzero(gains)

    def _forbid(self, branches: _Branches, answers: Answers, is_infeasible: Flags) -> Flags:
        """A feasibility cut from each trial's most violated branch. Returns who got one."""
        (stage, nodes, states), arcs, jobs = branches
        violations = np.where(is_infeasible, answers.value[arcs.outcome], -np.inf)
        worst = np.lexsort((-violations, arcs.origin))[arcs.start]
        made = set()
        for trial in np.flatnonzero(is_infeasible[worst]).tolist():
            job, node, state = arcs.outcome[worst[trial]], int(nodes[trial]), states[trial]
            if not stage:
                raise Infeasible(self.witnesses.explanation())
            slopes = answers.slope[job]
            intercept = float(answers.value[job] - slopes @ state)
            if (key := (node, round(intercept, 11), *slopes.round(11).tolist())) not in made:
                made.add(key)
                self._own.cuts[stage - 1].forbid(node, intercept, slopes)
                self.witnesses.note(stage - 1, node, int(jobs.outcome[job]))
                self.changes[stage - 1] += 1
        return np.asarray(is_infeasible[worst])

    def _integer_cuts(self, branches: _Branches, relaxed: Answers, is_wanted: Flags) -> None:
        """Benders' cuts, then strengthened ones, then Lagrangian ones, until one gains enough.

        J. Zou, S. Ahmed and X. Sun, Stochastic dual dynamic integer programming, 2019.
        """
        (stage, nodes, states), arcs, jobs = branches
        lp, cuts = self._graph.stages[stage].lp, self._own.cuts[stage - 1]
        exact = self._own.subproblems.values(lp, self._own.cuts[stage], jobs)
        dual, before = Lagrangian(self._own, stage, jobs), cuts.at(nodes, states)[0]
        self._add(branches, relaxed, is_wanted)
        is_infeasible = (exact.status[arcs.outcome] == INFEASIBLE) & is_wanted[arcs.origin]
        if is_infeasible.any():
            for job in np.unique(arcs.outcome[is_infeasible]).tolist():
                exact.value[job], exact.slope[job] = dual.separate(job)
            is_separated = is_infeasible & (exact.value[arcs.outcome] > 0)
            is_blocked = self._forbid(branches, exact, is_separated)
            if not is_blocked[arcs.origin[is_infeasible]].all():
                raise Inseparable(stage)
            is_wanted = is_wanted & ~is_blocked
        values = exact.value[arcs.outcome]
        goal = arcs.total(arcs.weights(values, self._own.risk) * values)
        for steps in (1, _LAGRANGIAN_STEPS):
            left = goal - cuts.at(nodes, states)[0]
            is_short = (left > (1 - _ENOUGH) * (goal - before)) & (
                left > _VISIBLE * (1 + abs(goal))
            )
            if not (is_wanted := is_wanted & is_short).any():
                return
            for job in np.unique(arcs.outcome[is_wanted[arcs.origin]]).tolist():
                known = relaxed.value[job], relaxed.slope[job]
                relaxed.value[job], relaxed.slope[job] = dual.ascend(
                    job, *known, exact.value[job], steps
                )
            self._add(branches, relaxed, is_wanted)
