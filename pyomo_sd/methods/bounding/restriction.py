"""Upper bounds for many coordinates, from a second stage that is restricted into small blocks.

Fixing a variable can only raise the cost (Gose, 3.4.1). Once those that couple the blocks are
fixed, each block has a partition of its own, and few coordinates. A sample chooses what to fix,
and any choice gives a valid bound.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, Unbounded
from pyomo_sd.errors import NumericalError, UnsupportedError
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.coupling import columns_to_fix
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.bounding.rounds import Round, rounds, rounds_at
from pyomo_sd.methods.bounding.stopping import is_closed
from pyomo_sd.uncertainty.sampling import Purpose

# The most coordinates in a block, for one restriction after another.
_BLOCK_SIZES = (3, 5, 7)
# A block this narrow closes quickly as it is.
_NARROW = 6
_SAMPLE = 256
# A restriction is done once its own gap is this share of the overall gap.
_DONE = 0.1
# The restrictions keep pace with the plain rounds, from a head start of this many pivots.
_HEAD_START = 10**6


def with_restrictions(
    context: Context, blocks: Blocks, options: BoundingOptions, point: Floats | None = None
) -> Iterator[Round]:
    """The rounds for the best decision or a given one, and restricted rounds that lower `upper`."""
    restrictions = _Restrictions(context, blocks, options, keeps_decision=point is not None)
    if point is None:
        plain = rounds(context, blocks, options, lambda: restrictions.upper)
    else:
        plain = rounds_at(context, blocks, options, point)
    if blocks.widest <= _NARROW:
        yield from plain
        return
    for found in plain:
        yield restrictions.adopt(found)
        yield from restrictions.advance(_HEAD_START + context.oracle.work)
        if restrictions.has_converged:
            return
    yield from restrictions.advance(math.inf)


class _Restrictions:
    def __init__(
        self, context: Context, blocks: Blocks, options: BoundingOptions, keeps_decision: bool
    ) -> None:
        self._context, self._blocks = context, blocks
        # The user's own bounds need not hold under a restriction.
        self._options = replace(options, dual_bounds=None, variable_bounds=None)
        self._held = context.region.lattice.integer | keeps_decision
        self._best, self._work = Round(), 0
        self.upper = math.inf  # the best bound that a restriction gave
        self._rounds = (found for size in _BLOCK_SIZES for found in self._restricted(size))

    @property
    def has_converged(self) -> bool:
        return is_closed(self._context, self._options, self._best.lower, self._best.upper)

    def adopt(self, found: Round) -> Round:
        best = self._best
        is_better = found.upper < best.upper or math.isinf(best.upper)
        self._best = found if is_better else best._replace(lower=found.lower, trial=found.trial)
        return self._best

    def advance(self, most_work: float) -> Iterator[Round]:
        while self._work < most_work and not self.has_converged:
            if (found := next(self._rounds, None)) is None:
                return
            if found.upper < self._best.upper:
                self._best = self._best._replace(upper=found.upper, point=found.point)
                self.upper = found.upper
                yield self._best

    def _restricted(self, size: int) -> Iterator[Round]:
        """A restriction may leave no recourse, or no finite bound. It then gives nothing."""
        context, trial = self._context, self._best.trial
        if trial is None or size >= self._blocks.widest:
            return
        with contextlib.suppress(Infeasible, Unbounded, NumericalError, UnsupportedError):
            own = Context(self._form(trial, size), context.streams, context.run)
            before = self._work
            for found in rounds(own, Blocks(own, self._options), self._options):
                self._work = before + own.oracle.work
                yield found
                best = self._best
                if not best.upper - found.lower > _DONE * (best.upper - best.lower) or math.isinf(
                    found.upper
                ):
                    return

    def _form(self, point: Floats, size: int) -> StandardForm:
        context, form = self._context, self._context.form
        deviations, _ = context.rough_sample(_SAMPLE, Purpose.PILOT, size)
        columns = np.arange(len(form.recourse_cost), dtype=np.uint32)
        costs, levels = context.oracle.levels(point, deviations, columns)
        if not len(levels := levels[np.isfinite(costs)]):
            raise Infeasible
        spread = np.where(np.ptp(levels, axis=0) > 1e-9, levels.std(axis=0), 0.0)
        fixed = columns_to_fix(form, self._blocks.coordinates, spread, size)
        low, middle = np.quantile(levels, [0.25, 0.5], axis=0)
        typical = np.where(low <= form.recourse.lower + 1e-9, low, middle)
        return replace(
            form,
            first=_holding(context.region.polyhedron, self._held, point[1:]),
            recourse=_holding(form.recourse, fixed, typical),
        )


def _holding(region: Polyhedron, held: Flags, values: Floats) -> Polyhedron:
    values = np.clip(values, region.lower, region.upper)
    lower, upper = (np.where(held, values, own) for own in (region.lower, region.upper))
    return replace(region, lower=lower, upper=upper)
