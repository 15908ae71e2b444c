"""The `bounding` method on a tree."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.bounding.multistage import refinement
from pyomo_sd.methods.bounding.multistage.axes import Axes
from pyomo_sd.methods.bounding.multistage.partition import Cells, Partition
from pyomo_sd.methods.bounding.multistage.recursion import Recursion
from pyomo_sd.methods.bounding.multistage.stagewise.passes import MOST_CORNERS, Passes
from pyomo_sd.methods.bounding.multistage.stagewise.states import States, states_of
from pyomo_sd.methods.bounding.options import BoundingOptions, user_bound_notes
from pyomo_sd.methods.bounding.support.coordinates import Unsuited
from pyomo_sd.methods.multistage import shape
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.multistage.result import infeasible, unbounded
from pyomo_sd.methods.result import MethodResult, certain_sides, user_sides
from pyomo_sd.problem.multistage import Program
from pyomo_sd.results.solution import Bound, Details, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.sampling import Purpose, Streams
from pyomo_sd.uncertainty.tree import Tree

_RULES = ("best", "recursion")
_DEFAULT_GAP, _DEFAULT_GAP_IF_FEW = 1e-3, 1e-6
_FEW_SCENARIOS = 4096
# By default, the numbers in the partition's extensive form. HiGHS then takes up to a minute.
_DEFAULT_NUMBERS = 500_000
# While the stagewise gap is this share of the tree's, the tree is not worth refining.
_OUTDONE = 0.5


@storable("Enclosure")
@dataclass
class Enclosure:
    """The best bounds so far: `lower <= optimum <= cost of point <= upper`."""

    lower: float = -math.inf
    upper: float = math.inf
    point: Floats | None = None
    cells: int = 0
    tree_gap: float = math.inf
    reasons: list[str] = field(default_factory=list)
    history: list[tuple[int, Bound | None, Bound | None]] = field(default_factory=list)

    def tighten(self, lower: float, upper: float, point: Floats | None) -> None:
        self.lower = max(self.lower, lower)
        if point is not None and (upper < self.upper or math.isinf(self.upper)):
            self.upper, self.point = upper, point

    def sides(self, form: StandardForm) -> tuple[Bound | None, Bound | None]:
        return certain_sides(self.lower, self.upper, form)


def obstacle(program: Program) -> str | None:
    context = TreeContext(Periods(program), Run())
    try:
        if refinement.listed_fits(context, context.start) or _states(context):
            return None
    except Unsuited as reason:
        return str(reason)
    return "a tree with so many combinations of tables and discrete coefficients"


def search(context: TreeContext, options: BoundingOptions) -> MethodResult:
    """A. Gose, Sequential Bounding Methods for Stochastic Programming Models of Production
    Planning, PhD thesis, 2013, algorithm 7. The rule `best` adds the stagewise bounds.
    """
    if options.rule not in _RULES:
        raise UnsupportedError(f"The rule {options.rule} is not for trees. Use best or recursion.")
    rounds = _Rounds(context, options)
    status: Status = "converged"
    try:
        while status == "converged" and not rounds.is_close:
            status = rounds.advance()
    except Stopped as stop:
        status = stop.status
    if status == "unbounded":
        return unbounded(context, context.problem(context.start, rounds.tree))
    ending: Status = "converged" if rounds.is_close else status
    best = rounds.best
    notes = (*_shortfall(best, ending), *user_bound_notes(options))
    sides = best.sides(context.periods.form)
    found = MethodResult(ending, best.point, *sides, Details(cells=best.cells or None), notes)
    is_stalled = ending == "iteration_limit" and rounds.has_held_all
    return replace(
        found, history=tuple(best.history), is_stalled=is_stalled, default_gap=rounds.default_gap
    )


class _Rounds:
    def __init__(self, context: TreeContext, options: BoundingOptions) -> None:
        periods, self._context, self._options = context.periods, context, options
        self.best, self.has_held_all = Enclosure(), False  # whether a tree held every outcome
        given = options.dual_bounds, options.variable_bounds
        self._ranges = Recursion(periods, context.run.budget, *given)
        self._is_few = periods.process.node_counts()[-1] <= _FEW_SCENARIOS
        self.default_gap = _DEFAULT_GAP_IF_FEW if self._is_few else _DEFAULT_GAP
        is_plain = options.rule == "best" and not options.asks_for_tree and not options.cells
        self._takes_all = (
            is_plain
            and self._is_few
            and shape.fits(periods, context.start, periods.process.node_counts())
        )
        states = _states(context) if options.rule == "best" and not self._takes_all else None
        self._passes = Passes(context, states, self._ranges) if states else None
        self._partition: Partition | None = None
        if refinement.listed_fits(context, context.start):
            first = replace(options, branching=_FEW_SCENARIOS) if self._takes_all else options
            self._partition = refinement.first_partition(context, context.start, first)
        elif self._passes is None:
            raise UnsupportedError("The tree of the listed outcomes is too large. Use rule='best'.")
        journal = context.journal
        if earlier := journal.kept("stages") or journal.inherited("stages"):
            self._restore(earlier)
        elif received := journal.received_bounds("enclosure"):
            values = np.array(list(journal.received_decision("enclosed decision").values()))
            lower, upper = received["sides"][:, 0].tolist()
            self.best.tighten(lower, upper, periods.form.point(values))

    @property
    def tree(self) -> Tree:
        assert self._partition is not None
        return self._partition.tree

    @property
    def is_close(self) -> bool:
        return self.best.upper - self.best.lower <= self._target(self.best.upper)

    def advance(self) -> Status:
        """One round. `converged` says that another may follow."""
        best, passes, context = self.best, self._passes, self._context
        streams = Streams(context.periods.program.distribution, "iid", self._options.seed)
        rng = streams.rng(Purpose.TREE, len(best.history))
        passes = None if passes is None or passes.is_exhausted else passes
        is_outdone = self._passes and best.upper - best.lower < _OUTDONE * best.tree_gap
        is_finite = math.isfinite(context.periods.process.node_counts()[-1])
        uses_tree = self._partition and not (is_outdone and (passes or not is_finite))
        if not (passes or uses_tree):
            return "iteration_limit"
        try:
            if uses_tree and not self._iterate_on_tree(rng):
                return "unbounded"
            if passes and not self.is_close:
                lower, point = passes.improve_lower_bound(rng)
                best.tighten(lower, math.inf, point)
                best.tighten(-math.inf, *passes.improve_upper_bound())
                best.cells = max(best.cells, passes.cells)
        finally:
            self._record()
        if best.point is not None:
            sides = np.array([[best.lower], [best.upper]])
            context.journal.hand_on_bounds("enclosure", {"sides": sides})
            context.journal.hand_on_decision(best.point, "enclosed decision")
        context.journal.keep("stages", self._state(), best.point)
        return "converged"

    def _iterate_on_tree(self, rng: np.random.Generator) -> bool:
        """One iteration of algorithm 7. False if the problem is unbounded."""
        context, partition, best = self._context, self._partition, self.best
        assert partition is not None
        # Solve the tree's deterministic equivalent, and calculate the error epsilon.
        step = refinement.solved(
            context, context.start, partition, self._ranges, lambda value: self._target(value) / 4
        )
        if step.verdict is Infeasible and (partition.is_exact or _is_relaxation(context)):
            raise infeasible(step.problem, has_real_outcomes=True)
        if step.verdict and partition.is_exact:
            return False
        self.has_held_all = partition.is_exact
        root = None if step.x is None else step.x[: 1 + len(step.problem.root_columns)]
        best.tighten(step.lower, step.upper, root)
        best.cells = max(best.cells, partition.tree.sizes[-1])
        best.tree_gap = step.upper - step.lower
        best.reasons = step.errors.reasons if step.errors else []
        # Split the nodes and the variables that contribute most to epsilon.
        finer = refinement.refined(partition, step, self._options.selection, self._most_cells, rng)
        is_usable = finer and shape.fits(context.periods, context.start, finer.tree.sizes[1:])
        self._partition = finer if is_usable else None
        return True

    @property
    def _most_cells(self) -> int:
        periods, sizes = self._context.periods, self.tree.sizes
        numbers = sum(size * len(periods[t].row) for t, size in enumerate(sizes, start=1))
        return self._options.cells or _DEFAULT_NUMBERS * sizes[-1] // max(numbers, 1)

    def _target(self, value: float) -> float:
        unit = self._context.periods.form.units.cost
        return self._options.allowed_gap(value, unit, self.default_gap)

    def _record(self) -> None:
        best = self.best
        sides = best.sides(form := self._context.periods.form)
        best.history = [*best.history, (best.cells, *sides)]
        lower, upper = user_sides(*sides, form)
        self._context.run.progress.milestone(f"{best.cells:,} cells: {lower} to {upper}")

    def _state(self) -> tuple[Any, ...]:
        cells = self._partition and [tuple(own) for own in self._partition.cells]
        return replace(self.best), cells, self._passes and self._passes.state()

    def _restore(self, state: tuple[Any, ...]) -> None:
        """Resume. A partition that had reached its limit starts again, as limits may differ."""
        self.best = replace(state[0])
        if self._partition and state[1]:
            self._partition = replace(self._partition, cells=tuple(map(Cells._make, state[1])))
        elif self._context.journal.kept("stages"):
            self._partition = None
        if self._passes and state[2]:
            self._passes.restore(state[2])


def _states(context: TreeContext) -> States | None:
    axes = context.cached(Axes)
    boxes = map(axes.whole_box, range(2, context.periods.count + 1))
    for stage, box in enumerate(boxes, start=2):
        if (
            axes.listed.most_outcomes(stage) * 2.0 ** np.isfinite(box).all(axis=0).sum()
            > MOST_CORNERS
        ):
            return None
    return states_of(context.periods, axes)


def _is_relaxation(context: TreeContext) -> bool:
    """Whether the mean of a feasible plan over each box is feasible in the partition's tree."""
    axes = context.cached(Axes)
    return all(
        (axes[t].convex | axes[t].concave).all() for t in range(2, context.periods.count + 1)
    )


def _shortfall(best: Enclosure, status: Status) -> list[str]:
    if best.point is None:
        is_stuck = status == "iteration_limit"
        return [
            "The partition's tree has no optimum."
            if is_stuck
            else "The run stopped before any decision."
        ]
    if math.isinf(best.upper - best.lower):
        pairs = zip(best.reasons, (best.lower, best.upper), strict=False)
        named = [reason for reason, side in pairs if reason and math.isinf(side)]
        return named or ["One side has no finite bound yet."]
    return ["The gap is as narrow as the limits on cells and states allow."] * (
        status == "iteration_limit"
    )
