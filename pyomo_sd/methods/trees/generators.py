"""The generators of scenario trees, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from pyomo_sd.methods.bounding.multistage.refinement import partition_tree
from pyomo_sd.methods.bounding.options import PartitionOptions
from pyomo_sd.methods.multistage import shape
from pyomo_sd.methods.multistage.context import LookAhead, TreeContext
from pyomo_sd.methods.option_rules import SAMPLE_SIZE, one_of, option
from pyomo_sd.methods.options import BranchingOptions
from pyomo_sd.methods.trees.importance import MOST_ADDED, REVISED_DEPTHS, importance_sampled
from pyomo_sd.uncertainty.branchers import monte_carlo
from pyomo_sd.uncertainty.sampling import Purpose, Streams
from pyomo_sd.uncertainty.tree import Tree

ALL_OUTCOMES_UP_TO = 100_000
_DEFAULT_SCENARIOS = 1024


TREES = ("monte_carlo", "moments", "evpi", "bounding")


@dataclass(frozen=True)
class TreeOptions(BranchingOptions):
    tree: str | None = option(None, one_of(*TREES), "how a scenario tree is made")
    samples: int | None = option(None, SAMPLE_SIZE, "the most outcomes in one sample")

    @property
    def asks_for_tree(self) -> bool:
        return self.tree is not None or self.branching is not None

    @property
    def has_real_outcomes(self) -> bool:
        return self.tree in (None, "monte_carlo", "evpi")


class Request(NamedTuple):
    look_ahead: LookAhead
    options: TreeOptions
    branching: list[int]
    scenarios: int  # the most, where no branching was given
    rng: np.random.Generator


def generate(
    context: TreeContext, look_ahead: LookAhead, options: TreeOptions, scenarios: int, *key: int
) -> Tree:
    """A tree of the kind that the options name. `scenarios` is the default for `samples`."""
    periods, scenarios = context.periods, options.samples or scenarios
    if options.branching is not None:
        branching = shape.stated(periods, look_ahead, options.branching)
    elif _has_few(context, look_ahead, scenarios):
        branching = _all_branches(context, look_ahead)
    else:
        branching = shape.chosen(periods, look_ahead, scenarios)
    added = [
        MOST_ADDED * (options.tree == "evpi" and k < REVISED_DEPTHS) for k in range(len(branching))
    ]
    shape.require_small(
        periods, look_ahead, [sum(pair) for pair in zip(branching, added, strict=True)]
    )
    rng = Streams(periods.program.distribution, "iid", options.seed).rng(Purpose.TREE, *key)
    request = Request(look_ahead, options, branching, scenarios, rng)
    return _GENERATORS[options.tree or "monte_carlo"](context, request)


def holds_all_outcomes(context: TreeContext, most: float = ALL_OUTCOMES_UP_TO) -> bool:
    """Whether the tree of all outcomes fits, and they are a list or no more than `most`."""
    periods, counts = context.periods, context.periods.process.node_counts()
    is_list = len(periods.program.distribution.factors) <= 1
    return (is_list or counts[-1] <= most) and shape.fits(periods, context.start, counts)


def full_or_sampled(
    context: TreeContext, options: TreeOptions, most: float, scenarios: int
) -> Tree:
    """By default the tree of all outcomes, if it is small, and otherwise one of `scenarios`."""
    if holds_all_outcomes(context, most):
        scenarios = int(context.periods.process.node_counts()[-1])
    return generate(context, context.start, options, scenarios)


def _has_few(context: TreeContext, look_ahead: LookAhead, scenarios: int) -> bool:
    counts = shape.node_counts(context.periods, look_ahead, _all_branches(context, look_ahead))
    return not counts or (
        counts[-1] <= scenarios and shape.fits(context.periods, look_ahead, counts)
    )


def _all_branches(context: TreeContext, look_ahead: LookAhead) -> list[int]:
    most = map(context.periods.process.most_outcomes, look_ahead.later)
    return [int(min(count, 2 * shape.MAX_NODES)) for count in most]


def _sampled(context: TreeContext, request: Request) -> Tree:
    brancher = monte_carlo(request.options.sampling, request.rng)
    return request.look_ahead.root.grown(context.periods.process, brancher, request.branching)


def _matched(context: TreeContext, request: Request) -> Tree:
    process = context.periods.process
    return request.look_ahead.root.grown(process, context.moment_matching, request.branching)


def _by_importance(context: TreeContext, request: Request) -> Tree:
    brancher = monte_carlo(request.options.sampling, request.rng)
    return importance_sampled(context, request.look_ahead, brancher, request.branching)


def _partitioned(context: TreeContext, request: Request) -> Tree:
    given = request.options
    is_full = isinstance(given, PartitionOptions)
    options = (
        cast(PartitionOptions, given) if is_full else PartitionOptions(branching=given.branching)
    )
    cells = options.cells or (1 if options.branching else request.scenarios)
    return partition_tree(context, request.look_ahead, options, cells, request.rng)


_GENERATORS: dict[str, Callable[[TreeContext, Request], Tree]] = {
    "monte_carlo": _sampled,
    "moments": _matched,
    "evpi": _by_importance,
    "bounding": _partitioned,
}


def tree_for(context: TreeContext, options: TreeOptions) -> Tree:
    return full_or_sampled(context, options, ALL_OUTCOMES_UP_TO, _DEFAULT_SCENARIOS)
