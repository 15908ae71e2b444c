"""Parts of the second stage that share no variable and no parameter, each with its own partition.

Their costs add up, so many independent items need the sum of their cells and not the product. A
part is bounded with all the others held at their mean outcome.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.methods.bounding.coupling import block_labels
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.bounding.ranges import Ranges
from pyomo_sd.methods.bounding.refinement import Enclosure, Refinement
from pyomo_sd.methods.bounding.support.coordinates import Coordinates
from pyomo_sd.methods.bounding.support.partition import whole_support

# A part waits while another has this many times its error.
_LOPSIDED = 4


class Enclosures(NamedTuple):
    """A decision's cost lies between `lower` and `upper`. `error` is the finite part of the gap."""

    lower: float
    upper: float
    error: float
    parts: list[Enclosure]


class Blocks:
    """The partitions of all independent parts of the second stage, bounded and refined as one."""

    def __init__(self, context: Context, options: BoundingOptions) -> None:
        self._context = context
        form, coordinates = context.form, Coordinates(context.form.program)
        self.coordinates = coordinates
        support, ranges = whole_support(coordinates), Ranges(form, options)
        may_separate = options.rule == "best" and support.size == 1 and not support.error.any()
        labels = (
            block_labels(form, coordinates) if may_separate else np.zeros(len(coordinates), int)
        )
        # The most coordinates in one part, where a restriction could separate them further.
        self.widest = int(np.bincount(labels).max(initial=0)) * may_separate
        parts = [coordinates.only(labels == label, support.mean[0]) for label in np.unique(labels)]
        self._parts = [
            Refinement(context, one, ranges, options, max(len(parts), 1))
            for one in parts or [coordinates]
        ]
        self._mean = form.deviations(coordinates.parameters(support.mean[:1], support.listed[:1]))

    @property
    def cell_count(self) -> int:
        return sum(part.cells.size for part in self._parts)

    @property
    def only_rises(self) -> bool:
        return all(part.only_rises for part in self._parts)

    @property
    def is_exact(self) -> bool:
        return all(part.is_exact for part in self._parts)

    def lower_problem(self) -> tuple[Floats, Floats, float]:
        """The parts' outcomes side by side. How they are paired makes no difference to the cost."""
        problems = [part.lower_problem() for part in self._parts]
        if len(problems) == 1:
            return problems[0]
        # The rarest come first, where a running sum is still fine enough to hold them.
        orders = [np.argsort(weights, kind="stable") for _, weights, _ in problems]
        ends = [np.cumsum(own[1][order]) for own, order in zip(problems, orders, strict=True)]
        ends = [one / one[-1] for one in ends]
        steps = np.unique(np.concatenate(ends))
        outcomes = np.repeat(self._mean, len(steps), axis=0)
        for (deviations, _, _), order, own in zip(problems, orders, ends, strict=True):
            moved = deviations[order[np.searchsorted(own, steps)]]
            # A way round by a huge mean would cost a small value its digits.
            outcomes = np.where(outcomes == self._mean, moved, outcomes + (moved - self._mean))
        return outcomes, np.diff(steps, prepend=0), sum(margin for *_, margin in problems)

    def enclose(self, point: Floats) -> Enclosures:
        parts, repeated = [part.enclose(point) for part in self._parts], 0.0
        if len(parts) > 1:
            at_mean = (
                self._context.form.first_value(point)
                + self._context.oracle.values(point, self._mean)[0]
            )
            repeated = (len(parts) - 1) * float(at_mean)
        lower, upper = sum(one.lower for one in parts), sum(one.upper for one in parts)
        return Enclosures(
            lower - repeated, upper - repeated, float(sum(one.errors.sum() for one in parts)), parts
        )

    def refine(self, found: Enclosures) -> bool:
        pairs = sorted(
            zip(self._parts, found.parts, strict=True), key=lambda pair: -pair[1].errors.sum()
        )
        worst = 0.0  # among the parts that could be refined
        for part, own in pairs:
            if _LOPSIDED * own.errors.sum() >= worst and part.refine(own):
                worst = max(worst, own.errors.sum())
        return bool(worst)

    def refine_blindly(self) -> bool:
        return sum(part.refine_blindly() for part in self._parts) > 0

    def reasons(self) -> list[str]:
        return [reason for part in self._parts for reason in part.reasons()][:4]
