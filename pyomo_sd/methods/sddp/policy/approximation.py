"""A policy graph with cuts for each node: what the passes improve, and the bounds assess."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.stagewise.layout import INFEASIBLE, Answers, Jobs
from pyomo_sd.methods.sddp.graph.building import Graph
from pyomo_sd.methods.sddp.graph.outcomes import Outcomes
from pyomo_sd.methods.sddp.graph.stage import StageLp
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.subproblems import RADIUS, Subproblems, outgoing
from pyomo_sd.problem.risk import CVaR


class Trials(NamedTuple):
    """States with which a stage is entered, each from a node of the stage before."""

    stage: int
    nodes: Ints
    states: Floats

    def only(self, rows: Any) -> "Trials":
        return Trials(self.stage, self.nodes[rows], self.states[rows])

    def distinct(self) -> tuple["Trials", Ints]:
        """Each once, and where among those each of the given ones is."""
        keys = np.column_stack([self.nodes, self.states + 0.0])
        rows = keys.view(np.dtype((np.void, keys.shape[1] * keys.itemsize))).ravel()
        _, first, which = np.unique(rows, return_index=True, return_inverse=True)
        return self.only(first), which


def start(paths: int = 1) -> Trials:
    return Trials(0, np.zeros(paths, np.int64), np.zeros((paths, 0)))


@dataclass(frozen=True, eq=False)
class Approximation:
    graph: Graph
    cuts: list[Cuts]  # on the cost-to-go at the end of each stage
    risk: CVaR | None
    subproblems: Subproblems

    @property
    def has_feasibility_cuts(self) -> bool:
        return any(own.has_feasibility_cuts for own in self.cuts)

    def decide(
        self, trials: Trials, origin: Ints, outcome: Ints, radius: float = RADIUS
    ) -> tuple[Answers, Trials]:
        """The decisions for pairs of a trial and an outcome, and where they lead."""
        stage = trials.stage
        lp, own = self.graph.stages[stage].lp, self.graph.outcomes[stage]
        jobs = Jobs(trials.states, own.values, own.target, origin, outcome)
        answers = self.subproblems.decisions(lp, self.cuts[stage], jobs, radius)
        return answers, Trials(stage + 1, own.target[outcome], outgoing(lp, answers))

    def step(self, trials: Trials, uniforms: Floats) -> tuple[Answers, Trials]:
        """The same, for one outcome after each trial."""
        outcome = self.graph.outcomes[trials.stage].drawn(trials.nodes, uniforms)
        return self.decide(trials, np.arange(len(outcome)), outcome)

    def walk(self, trials: Trials, rng: np.random.Generator) -> Iterator[Trials]:
        """Sampled paths from these trials up to the last stage. An infeasible path ends early."""
        while len(trials.nodes):
            yield trials
            if trials.stage == len(self.graph) - 1:
                return
            answers, trials = self.step(trials, rng.random(len(trials.nodes)))
            trials = trials.only(answers.status != INFEASIBLE)

    def root(self) -> Answers:
        """The first stage's decision, whose value is the lower bound."""
        return self.step(start(), np.zeros(1))[0]

    def first_decision(self) -> Floats:
        """As the point `(1, x)`."""
        return np.append(1.0, self.root().solution[0, : len(self.graph.stages[0].names)])

    def fits(self, stored: list[Any]) -> bool:
        """Whether stored cuts have the shape of its own."""
        return [one[0].shape[:2] for one in stored] == [one.table.shape[:2] for one in self.cuts]

    def stored(self) -> list[Any]:
        return [own.stored() for own in self.cuts]


def first_cuts(graph: Graph) -> list[Cuts]:
    """No cuts, but the bound on each cost-to-go that the variables' own bounds give, if any."""
    cuts, floor = [], 0.0
    for number in reversed(range(len(graph))):
        stage = graph.stages[number]
        cuts.append(Cuts(len(stage.nodes), len(stage.lp.state), floor))
        if number:
            floor += _least_cost(stage.lp, graph.stages[number - 1].lp, graph.outcomes[number])
    return cuts[::-1]


def _least_cost(lp: StageLp, before: StageLp, outcomes: Outcomes) -> float:
    is_cost = lp.row == lp.rows
    lower = np.concatenate([[1.0], before.lower[before.state], lp.lower])[lp.column[is_cost]]
    upper = np.concatenate([[1.0], before.upper[before.state], lp.upper])[lp.column[is_cost]]
    costs = np.array([lp.values_in(pick(outcomes.values, axis=0)) for pick in (np.min, np.max)])
    costs = costs[:, None, is_cost]
    ends = np.where(costs == 0, 0.0, [lower, upper])
    return float((costs * ends).min(axis=(0, 1)).sum())
