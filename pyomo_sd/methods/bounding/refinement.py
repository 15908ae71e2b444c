"""A partition, the bounds that it gives, and where to cut it next."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.tasks import Tasks, remembered
from pyomo_sd.errors import Signal, some_of
from pyomo_sd.methods.bounding.envelope import Envelope
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.bounding.ranges import Ranges
from pyomo_sd.methods.bounding.rules.registry import CELL_RULES
from pyomo_sd.methods.bounding.sides import Side, Sides
from pyomo_sd.methods.bounding.slopes import Slopes
from pyomo_sd.methods.bounding.support.coordinates import Coordinates
from pyomo_sd.methods.bounding.support.partition import Cells, split, whole_support

# Each round splits the worst cells, that hold this share of the error between them.
_SPLIT_SHARE = 0.85
_NUMBERS_AT_ONCE = 2**18
# Where a rule solves programs of its own in each cell.
_RULED_AT_ONCE = 16
_STORED_NUMBERS = 2**22
_WORK_PER_ROUND = 10**9
# Lets a cell's width decide where no single coordinate shows a bend.
_WIDTH_WEIGHT = 0.05


class NoRecourse(Signal):
    """The decision fails in some outcome. A feasibility cut has been added."""


class Enclosure(NamedTuple):
    """A decision's cost lies between `lower` and `upper`. `errors` is each cell's finite part."""

    point: Floats
    lower: float
    upper: float
    errors: Floats


class Refinement:
    """One part's partition: it bounds a decision's cost, and splits its worst cells."""

    def __init__(
        self,
        context: Context,
        coordinates: Coordinates,
        ranges: Ranges,
        options: BoundingOptions,
        sharers: int,
    ) -> None:
        """`sharers` is the number of partitions that share the room for cells."""
        self._context, self._coordinates, self._sharers = context, coordinates, sharers
        self._slopes = Slopes(context.form, coordinates, ranges)
        self.cells = whole_support(self._coordinates)
        self._side_rules = Sides(context, self._coordinates, self._slopes, options.rule, self.cells)
        self._lower = self._upper = self._side_rules.lower
        self._most_cells, self._is_ruled = options.cells, options.rule in CELL_RULES
        self._unbounded: dict[float, int] = {}  # by side: a coordinate whose margin was infinite

    @property
    def only_rises(self) -> bool:
        """Whether the lower problem's cost rises with each refinement, so that its cuts keep."""
        return not (self._slopes.lower.involved | self._coordinates.integrated).any()

    @property
    def is_exact(self) -> bool:
        return bool((self.cells.low == self.cells.high).all())

    def lower_problem(self) -> tuple[Floats, Floats, float]:
        """Weighted outcomes whose cost, less the margin, is a lower bound for every decision."""
        shape = self._lower.envelope(self.cells)
        owner, values, weights = shape.points()
        margin = float(self.cells.probability @ shape.margin.sum(axis=1))
        return (
            self._deviations(self.cells, owner, values),
            weights * self.cells.probability[owner],
            margin,
        )

    def enclose(self, point: Floats) -> Enclosure:
        self._context.run.progress.activity(f"bounding {self.cells.size:,} cells")
        self._upper = self._side_rules.upper(point, self.cells)
        inputs = self._inputs("enclose", point, self.cells)
        lower, upper, errors, unbounded = remembered(
            self._context, inputs, lambda: self._enclose(point)
        )
        self._unbounded |= unbounded
        return Enclosure(point, lower, upper, errors)

    def _enclose(self, point: Floats) -> tuple[float, float, Floats, dict[float, int]]:
        """The bounds, each cell's error, and by side a coordinate whose margin is infinite."""
        parts = self._in_parts(self.cells, point, self._part_bounds)
        low, high = np.hstack([bounds for bounds, _ in parts])
        unbounded = {sign: index for _, own in parts for sign, index in own.items()}
        first, probability = self._context.form.first_value(point), self.cells.probability
        lower = -math.inf if -1.0 in unbounded else first + float(probability @ low)
        upper = math.inf if 1.0 in unbounded else first + float(probability @ high)
        return lower, upper, probability * np.abs(high - low), unbounded

    def refine(self, found: Enclosure) -> bool:
        """Split the cells with the largest errors. False if there is no room or no gain."""
        cells = self.cells
        errors = found.errors * self._is_divisible(cells).any(axis=1)
        order = np.argsort(-errors, kind="stable")
        wanted = 1 + int(np.searchsorted(np.cumsum(errors[order]), _SPLIT_SHARE * errors.sum()))
        chosen = order[: max(min(wanted, self._room() // self._sharers - cells.size), 0)]
        if not errors.any() or not len(chosen):
            return False
        worst = cells.take(chosen)
        inputs = self._inputs("split", found.point, worst)
        axes = remembered(
            self._context, inputs, lambda: self._axes(found.point, worst, errors[chosen])
        )
        self._split(chosen, axes)
        return True

    def _axes(self, point: Floats, cells: Cells, errors: Floats) -> Ints:
        scores = np.vstack(self._in_parts(cells, point, self._bends))
        scores += _WIDTH_WEIGHT * (errors / cells.probability)[:, None] * self._widths(cells)
        return np.where(self._is_divisible(cells), scores, -1.0).argmax(axis=1).astype(np.int32)

    def refine_blindly(self) -> bool:
        """Split every cell across its widest coordinate, when there is no decision to go by."""
        chosen = np.flatnonzero(self._is_divisible(self.cells).any(axis=1))
        if (
            not len(chosen)
            or 2 * self.cells.size > min(self._most_cells or math.inf, 2**14) / self._sharers
        ):
            return False
        self._split(chosen, self._widths(self.cells.take(chosen)).argmax(axis=1))
        return True

    def reasons(self) -> list[str]:
        """Why a side has no finite bound, and what would mend it."""
        found, program = [], self._context.form.program
        for sign, index in self._unbounded.items():
            which = "upper" if (sign > 0) != program.maximize else "lower"
            name, variables = (
                self._coordinates.names[index],
                self._slopes.unbounded_variables(index),
            )
            rows = some_of(self._slopes.rows_moved_by(index)) or "its constraint"
            cure = f"the dual of {rows} is unbounded. Add a slack with a penalty, give dual_bounds"
            if variables and (sign < 0 or not self._slopes.lower.shaped[index]):
                cure = f"it prices {some_of(variables)}, which is unbounded. Bound that"
            found.append(f"{name} allows no {which} bound: {cure}, or truncate {name}.")
        return found

    @property
    def _sides(self) -> tuple[Side, Side]:
        """The upper one is for the latest decision."""
        return self._lower, self._upper

    def _inputs(self, step: str, point: Floats, cells: Cells) -> tuple[Any, ...]:
        return step, self._coordinates.names, point, cells.low, cells.high, cells.listed

    def _in_parts(
        self, cells: Cells, point: Floats, work: Callable[[Floats, Cells], Any]
    ) -> list[Any]:
        context, corners = self._context, max(1 << int(side.cornered.sum()) for side in self._sides)
        width = len(self._coordinates) + len(context.form.entry_row) + 1
        length = _RULED_AT_ONCE if self._is_ruled else max(_NUMBERS_AT_ONCE // (width * corners), 1)
        if cells.size <= length:
            return [work(point, cells)]
        tasks = Tasks(
            context,
            self._inputs(work.__name__, point, cells),
            lambda part: work(point, cells.take(slice(part * length, (part + 1) * length))),
            -(-cells.size // length),
        )
        effort = math.inf if self._is_ruled else cells.size * corners * context.oracle.size
        return tasks.run(effort, is_remembered=False)

    def _part_bounds(self, point: Floats, cells: Cells) -> tuple[Floats, dict[float, int]]:
        bounds, unbounded = [], {}
        for side in self._sides:
            shape = side.envelope(cells)
            for index in np.flatnonzero(np.isinf(shape.margin).any(axis=0)).tolist():
                unbounded[side.sign] = index
            bounds.append(self._bound(point, cells, shape, side.sign))
        return np.array(bounds), unbounded

    def _bound(self, point: Floats, cells: Cells, shape: Envelope, sign: float) -> Floats:
        context, (owner, values, weights) = self._context, shape.points()
        deviations, costs = self._deviations(cells, owner, values), np.empty(len(owner))
        for part in context.oracle.parts(len(owner)):
            costs[part] = context.oracle.values(point, deviations[part])
            if len(failed := deviations[part][np.isinf(costs[part])][:1024]):
                context.rule_out(point, *context.oracle.solve(point, failed), failed)
                raise NoRecourse(failed[0])
        margins = np.where(np.isinf(shape.margin), cells.excess * self._slopes.sizes, shape.margin)
        return np.bincount(owner, weights * costs, cells.size) + sign * margins.sum(axis=1)

    def _bends(self, point: Floats, cells: Cells) -> Floats:
        """The error that each coordinate would give on its own."""
        zeros = 0 * cells.mean
        at_mean = self._bound(point, cells, Envelope(cells.mean, cells.mean, zeros, zeros), 1.0)
        bends = zeros.copy()
        for side in self._sides:
            shape = side.envelope(cells)
            is_moved = (shape.left != cells.mean).any(axis=0) & side.cornered
            plain = np.where(
                np.isinf(shape.margin) | (shape.left != cells.mean),
                cells.excess * self._slopes.sizes,
                shape.margin,
            )
            bends += plain * ~is_moved
            for axis in np.flatnonzero(is_moved).tolist():
                alone = self._bound(point, cells, shape.along(axis, cells.mean), side.sign)
                bends[:, axis] += np.abs(alone - at_mean)
        return bends

    def _widths(self, cells: Cells) -> Floats:
        widths = cells.excess * self._slopes.sizes * self._is_divisible(cells)
        return np.asarray(widths / np.maximum(widths.max(axis=1, keepdims=True), 1e-300))

    def _is_divisible(self, cells: Cells) -> Flags:
        is_wide = cells.high - cells.low > 1e-9 * np.abs(cells.mean)
        return is_wide & (cells.excess > 0) & (cells.probability > 1e-100)[:, None]

    def _room(self) -> int:
        if self._most_cells is not None:
            return self._most_cells
        lower, upper = (2 ** int(side.cornered.sum()) for side in self._sides)
        stored = len(self._coordinates) + lower * (len(self._context.form.entry_row) + 8)
        return min(
            _STORED_NUMBERS // stored, _WORK_PER_ROUND // (upper * self._context.oracle.size)
        )

    def _split(self, chosen: Ints, axes: Ints) -> None:
        self.cells = split(self._coordinates, self.cells, chosen, axes)

    def _deviations(self, cells: Cells, owner: Ints, values: Floats) -> Floats:
        return self._context.form.deviations(
            self._coordinates.parameters(values, cells.listed[owner])
        )
