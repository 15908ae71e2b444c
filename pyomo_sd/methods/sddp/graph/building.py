"""The policy graph of a program. Distributions with too many outcomes are replaced by a sample."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.check.constraints import recession
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import OptionError, UnsupportedError, some_of
from pyomo_sd.methods.options import BranchingOptions
from pyomo_sd.methods.sddp.graph.outcomes import Arcs, Outcomes, StageLaw
from pyomo_sd.methods.sddp.graph.stage import Formulas, Stage
from pyomo_sd.methods.sddp.graph.states import States
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.uncertainty.distributions import JointDistribution
from pyomo_sd.uncertainty.formula import renumbered
from pyomo_sd.uncertainty.process import NODE
from pyomo_sd.uncertainty.sampling import Purpose, Streams

# By default a stage keeps up to the first number of outcomes, or else gets a sample of the second.
LISTED_OUTCOMES, SAMPLED_OUTCOMES = 1000, 100
MAX_ARCS, MAX_NUMBERS = 10**6, 10**8  # in one stage, and in the outcomes of all


class Sampling(NamedTuple):
    """How a stage with too many outcomes is sampled. A given `branching` overrides the size."""

    size: int = SAMPLED_OUTCOMES
    has_corners: bool = False


FIRST_SAMPLING = Sampling()


@dataclass(frozen=True, eq=False)
class Graph:
    stages: list[Stage]
    outcomes: list[Outcomes]
    laws: list[StageLaw]

    def __len__(self) -> int:
        return len(self.stages)

    @cached_property
    def is_sampled(self) -> bool:
        return any(law.samples for law in self.laws)

    @cached_property
    def has_later_integers(self) -> bool:
        return any(stage.lp.is_integer for stage in self.stages[1:])

    @cached_property
    def spacings(self) -> list[Floats]:
        """Of each stage's incoming state: zero where it is continuous."""
        known = {
            name: spacing
            for stage in self.stages
            for name, spacing in zip(stage.names, stage.lp.spacing.tolist(), strict=False)
        }
        # The state's variables come first, and the forms in earlier parameters after them.
        return [
            np.array([known.get(name, 0.0) for name in (*one.past.names, *[""] * one.lp.incoming)])[
                : one.lp.incoming
            ]
            for one in self.stages
        ]

    @cached_property
    def is_binary(self) -> bool:
        """Whether every state variable has at most two values."""
        pairs = zip((stage.lp for stage in self.stages), self.spacings[1:], strict=False)
        return all(((lp.upper - lp.lower)[lp.state] <= 1.5 * steps).all() for lp, steps in pairs)

    @cached_property
    def solves_per_path(self) -> float:
        """About how many branches leave the nodes of one path."""
        return sum(len(one.arcs.origin) / len(one.arcs.start) for one in self.outcomes)

    @cached_property
    def tree_size(self) -> float:
        """The number of nodes of its scenario tree, up to 1e18."""
        paths, total = np.ones(1), 0.0
        for one in self.outcomes:
            paths = np.bincount(one.target[one.arcs.outcome], paths[one.arcs.origin]).astype(float)
            if (total := total + paths.sum()) > 1e18:
                break
        return float(total)

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is the same in any units. Cuts hold for a graph only if it has the same."""
        numbers = map(_unscaled_numbers, self.stages, self.outcomes)
        return digest(np.concatenate(list(numbers)), len(self))

    def directions(self) -> "Graph":
        """The graph of the ways in which a plan can move without end, up to 1 in each variable."""
        stages, outcomes = [], []
        for stage, own in zip(self.stages, self.outcomes, strict=True):
            lp, is_kept = stage.lp, stage.lp.column > 0
            lower, upper = recession(lp.lower, lp.upper, 1.0)
            row_lower, row_upper = recession(lp.row_lower, lp.row_upper)
            lp = replace(lp, value=lp.value * is_kept, lower=lower, upper=upper)
            lp = replace(lp, spacing=0 * lp.spacing, row_lower=row_lower, row_upper=row_upper)
            stages.append(replace(stage, lp=lp))
            outcomes.append(replace(own, values=own.values * is_kept[lp.random]))
        return Graph(stages, outcomes, self.laws)

    def without_costs(self) -> "Graph":
        """The same constraints, for finding out whether they can be met."""
        stages, outcomes = [], []
        for stage, own in zip(self.stages, self.outcomes, strict=True):
            is_kept = stage.lp.row < stage.lp.rows
            stages.append(replace(stage, lp=replace(stage.lp, value=stage.lp.value * is_kept)))
            outcomes.append(replace(own, values=own.values * is_kept[stage.lp.random]))
        return Graph(stages, outcomes, self.laws)


def _unscaled_numbers(stage: Stage, outcomes: Outcomes) -> Floats:
    lp, (unit, factor), arcs = stage.unscaled().lp, stage.scaling, outcomes.arcs
    values = outcomes.values / (factor[lp.row[lp.random]] * unit[lp.column[lp.random]])
    if len(arcs.start) == 1 and not len(stage.memory):  # the tour's order depends on the units
        order = np.lexsort((arcs.probability, *outcomes.inputs.T))
        values, arcs = values[order], arcs._replace(probability=arcs.probability[order])
    matrix = lp.row, lp.column, lp.values_in(np.zeros(len(lp.random))), np.sign(factor[-1:])
    limits = lp.lower, lp.upper, lp.spacing, lp.row_lower, lp.row_upper
    return np.concatenate([*matrix, *limits, lp.state, values.ravel(), outcomes.target, *arcs])


def build_graph(
    periods: Periods, options: BranchingOptions, budget: Budget, sampling: Sampling = FIRST_SAMPLING
) -> Graph:
    states, graph, size = States(periods), Graph([], [], []), 0
    rng = Streams(periods.program.distribution, "iid", options.seed).rng(Purpose.TREE)
    memory: list[int] = []
    nodes = np.empty((1, 0))
    laws = [_law(periods, *pair, sampling) for pair in enumerate(_branching(periods, options))]
    # A sampled outcome has its parameters, at least one number of the program, and an arc.
    least = sum((law.samples or 0) * (len(law.independent.names) + 4) for law, _ in laws)
    for number, (law, revealed) in enumerate(laws):
        budget.check()
        obstacle = _too_many_arcs(periods, states, law, len(nodes))
        if obstacle or max(size, least) > MAX_NUMBERS:
            why = obstacle or f"outcomes that hold over {MAX_NUMBERS:,} numbers"
            raise UnsupportedError(f"sd_sddp cannot handle {why}. Give a smaller branching.")
        inputs = memory + revealed
        memory = _memory(periods, states, number, inputs)
        stage = _stage(periods, states, number, inputs, memory)
        nodes, outcomes = _outcomes(stage, *law.branches(nodes, options.sampling, rng))
        graph.stages.append(replace(stage, nodes=nodes))
        graph.outcomes.append(outcomes)
        graph.laws.append(law)
        size += outcomes.values.size + outcomes.inputs.size + 3 * len(outcomes.arcs.origin)
    return graph


def _branching(periods: Periods, options: BranchingOptions) -> list[int | None]:
    """For each stage, the most outcomes that were asked for. A list's last number repeats."""
    given, later = options.branching, periods.count - 1
    if not isinstance(given, tuple):
        return [given] * periods.count
    if len(given) > later:
        raise OptionError(
            f"branching has {len(given)} numbers, and only {later} stages follow the first. "
            "Give one for each of those."
        )
    return [None, *given, *[given[-1]] * (later - len(given))]


def _law(
    periods: Periods, stage: int, most: int | None, sampling: Sampling
) -> tuple[StageLaw, list[int]]:
    """The stage's distribution, and the columns that it reveals."""
    process, names = periods.process, periods.program.distribution.names
    parts = process.independent(stage + 1) if stage else []
    columns = [int(k) for _, own in parts for k in own]
    joint = JointDistribution([factor for factor, _ in parts], [names[k] for k in columns])
    is_listed = joint.count is not None and joint.count <= (
        most or max(LISTED_OUTCOMES, sampling.size)
    )
    is_listed |= most is None and joint.only_table is not None and periods.count == 2
    if stage and process.is_given_as_tree:
        columns += process.dependent_columns(stage + 1).tolist()
    samples = None if is_listed else most or sampling.size
    return StageLaw(process, stage, joint, samples, sampling.has_corners), columns


def _too_many_arcs(periods: Periods, states: States, law: StageLaw, nodes: int) -> str | None:
    process, names = periods.process, periods.program.distribution.names
    own = law.samples or law.independent.count or 1
    remembered = [k for k in states.remembered[law.stage] if not process.is_in_given_tree[k]]
    given = process.most_dependent(law.stage + 1) if law.stage else 1
    if nodes * own * given <= MAX_ARCS or (own == 1 and not remembered):
        return None
    if not remembered:
        return f"over {MAX_ARCS:,} outcomes in stage {law.stage + 1}"
    return (
        f"the {nodes:,} histories of {some_of(names[k] for k in remembered)} in stage "
        f"{law.stage + 1}. They enter a cost or a coefficient, or a side in no linear way, so each "
        "history needs cuts of its own. Describe them by sd.Markov"
    )


def _memory(periods: Periods, states: States, stage: int, inputs: list[int]) -> list[int]:
    """What a node remembers. A given node's parameters add no nodes, and tell users' apart."""
    process, needed = periods.process, set(states.remembered[stage + 1])
    if not (process.is_given_as_tree and 0 < stage < periods.count - 1):
        return sorted(needed)
    *own, node = process.dependent_columns(stage + 1).tolist()
    needed.update(own, (k for k in inputs if k != node and process.is_in_given_tree[k]))
    return [*sorted(needed), node]


def _stage(
    periods: Periods,
    states: States,
    number: int,
    inputs: list[int],
    memory: list[int],
) -> Stage:
    period, known = periods[number + 1], periods.program.distribution.names
    lp, terms = states.lp(number)
    places = {index: k for k, index in enumerate(inputs)}
    names = tuple(known[k] if k < len(known) else NODE for k in inputs)
    numbers = Formulas(names, tuple(renumbered(one, places) for one in terms), lp.value[lp.random])
    variables, units = tuple(periods.names[period.columns]), states.scaling(number)
    remembered = np.array([places[k] for k in memory], int)
    past = states.past(number)
    return Stage(lp, variables, units, period.rows, past, numbers, remembered, np.empty((1, 0)))


def _outcomes(stage: Stage, inputs: Floats, arcs: Arcs) -> tuple[Floats, Outcomes]:
    """The stage's nodes and its distinct outcomes, in the order of the nodes that they lead to."""
    values = stage.numbers(inputs)
    if len(arcs.start) == 1 and not len(stage.memory):
        order = _tour(values)
        arcs = arcs._replace(probability=arcs.probability[order])
        target = np.zeros(len(values), np.int64)
        return stage.nodes, Outcomes(inputs[order], values[order], target, arcs)
    nodes, target = np.unique(inputs[:, stage.memory], axis=0, return_inverse=True)
    keys = np.column_stack([target, values])
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    arcs = arcs._replace(outcome=which.ravel())
    return nodes, Outcomes(inputs[first], values[first], target.ravel()[first], arcs)


def _tour(values: Floats) -> Ints:
    """An order in which each outcome is near the one before, and so has a similar basis."""
    count, width = values.shape
    if width < 2 or not 16 < count <= 256 or count * count * width > 10**7:
        return np.argsort(values.sum(axis=1), kind="stable")
    distances = np.abs(values[:, None] - values).sum(axis=2)
    order = [int(values.sum(axis=1).argmin())]
    for _ in range(count - 1):
        distances[:, order[-1]] = math.inf
        order.append(int(distances[order[-1]].argmin()))
    return np.array(order)
