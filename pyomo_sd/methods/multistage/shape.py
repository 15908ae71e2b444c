"""How many branches a tree has, and whether it fits."""

import itertools
import operator
from collections.abc import Sequence

from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import OptionError, UnsupportedError
from pyomo_sd.methods.multistage.context import LookAhead
from pyomo_sd.methods.options import Branching
from pyomo_sd.problem.extensive import MAX_EXTENSIVE_NUMBERS
from pyomo_sd.uncertainty.branchers import allocate_points

MAX_NODES = 10**6
# A node's parameters take less room than its part of a linear program.
_PARAMETERS_TO_A_NUMBER = 8
# By default, a stage matters this much less than the one before.
_FADING = 0.6


def stated(periods: Periods, look_ahead: LookAhead, given: Branching) -> list[int]:
    """The branches that were given, by stage. One number serves all; a short list ends in ones."""
    if isinstance(given, int):
        return [given] * len(look_ahead.later)
    if len(given) >= periods.count:
        raise OptionError(
            f"branching has {len(given)} numbers, and only {periods.count - 1} stages follow the "
            "first. Give one for each of those."
        )
    return [*given, *[1] * len(look_ahead.later)][: len(look_ahead.later)]


def chosen(periods: Periods, look_ahead: LookAhead, scenarios: int) -> list[int]:
    """The default branches by stage: the most early on, within these scenarios and the limit."""
    limits = [periods.process.most_outcomes(stage) for stage in look_ahead.later]
    importance = [_FADING**depth for depth in range(len(limits))]
    return _fitting(periods, look_ahead, allocate_points(importance, limits, scenarios))


def node_counts(periods: Periods, look_ahead: LookAhead, branching: Sequence[int]) -> list[float]:
    """The most nodes in each stage after the root's."""
    process = periods.process
    most = (
        min(b, process.most_outcomes(t)) for b, t in zip(branching, look_ahead.later, strict=True)
    )
    counts = itertools.accumulate(map(float, most), operator.mul)
    return list(map(min, counts, process.node_counts()[look_ahead.stage - 1 :]))


def fits(periods: Periods, look_ahead: LookAhead, counts: Sequence[float]) -> bool:
    each = len(look_ahead.known) / _PARAMETERS_TO_A_NUMBER
    sizes = (len(periods[stage].row) + periods[stage].width + each for stage in look_ahead.later)
    numbers = sum(map(operator.mul, counts, sizes))
    return 1 + sum(counts) <= MAX_NODES and numbers <= MAX_EXTENSIVE_NUMBERS


def require_small(periods: Periods, look_ahead: LookAhead, branching: Sequence[int]) -> None:
    if not fits(periods, look_ahead, counts := node_counts(periods, look_ahead, branching)):
        size = f"{1 + sum(counts):,.0f}" if sum(counts) < 1e15 else f"{sum(counts):.2g}"
        raise UnsupportedError(
            f"The tree would have {size} nodes. The limit is {MAX_NODES:,} nodes, and "
            f"{MAX_EXTENSIVE_NUMBERS:,} numbers in its extensive form. This would fit: "
            f"branching={_fitting(periods, look_ahead, branching)}."
        )


def _fitting(periods: Periods, look_ahead: LookAhead, branching: Sequence[int]) -> list[int]:
    """Lowers the largest number, and of equal ones the latest, until the tree fits."""
    counts = [min(count, MAX_NODES) for count in branching]
    while max(counts, default=1) > 1:
        if fits(periods, look_ahead, node_counts(periods, look_ahead, counts)):
            break
        largest = max(range(len(counts)), key=lambda depth: (counts[depth], depth))
        counts[largest] -= 1 + counts[largest] // 8
    return counts
