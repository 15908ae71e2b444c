"""The points at which the integer variables are whole, and linear programs over them."""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.check.crossing import cross, uncrossed
from pyomo_sd.engine.check.feasibility import checked
from pyomo_sd.engine.kernel.state import FEASIBILITY, ROUNDING
from pyomo_sd.engine.solvers.highs import MixedIntegerProgram
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.engine.solvers.switches import Switches
from pyomo_sd.errors import NumericalError, Signal
from pyomo_sd.runtime.budget import Budget, Stopped

_WHOLE = 1e-9
# HiGHS drops the coefficients of a lattice finer than this, so it gets such a variable as real.
_FINEST_SPACING = 1e-7
_MAGNIFICATION = 2.0**13
_HUGE = 1e6
_LARGE = 30_000  # nonzeros
# HiGHS's bound is not taken for a program with so large a coefficient, in the engine's units.
_BIG_M = 1e7
# In nodes times nonzeros: of a checked search before HiGHS is asked, and of one in its place.
_FIRST_WORK, _MOST_WORK, _NODE_WORK, _FEWEST_NODES = 200_000, 50_000_000, 1000, 16
_BRANCHES = 256  # on what HiGHS took for whole
_NEARLY_WHOLE, _CLOSE = 1e-5, 1e-9
_DUAL_TOLERANCE = 1e-7  # HiGHS's


# Lower and upper bounds.
Box = tuple[Floats, Floats]


# A bound for a box and the solution that gives it, or None if the box is infeasible.
_Relaxation = Callable[[Box], tuple[float, Floats] | None]


class _Found(NamedTuple):
    """`lower <= optimum <= value`, which is the cost of `x`."""

    lower: float = -math.inf
    value: float = math.inf
    x: Floats | None = None

    def is_closed(self, gap: float) -> bool:
        if math.isinf(self.lower):
            return self.lower > 0
        return self.value <= self.lower + gap + _CLOSE * abs(self.lower)

    def error(self, cost: Floats) -> float:
        """By how much the solvers' tolerances may take a bound past `value`."""
        terms = 0.0 if self.x is None else float(np.abs(cost) @ np.abs(self.x))
        return _DUAL_TOLERANCE + FEASIBILITY * terms

    def with_solution_of(self, other: "_Found") -> "_Found":
        """If that is cheaper. The bound stays."""
        return other._replace(lower=self.lower) if other.value < self.value else self


def has_big_m(*matrices: sparse.csr_array) -> bool:
    return any(np.abs(one.data).max(initial=0.0) >= _BIG_M for one in matrices)


class Enough(Signal):
    """A guide has ended the search. `Lattice.salvage` has what was known by then."""


class Guide(NamedTuple):
    """What a caller that checks the solution itself knows, and when it has heard enough."""

    start: Floats | None  # of the first columns
    is_enough: Callable[[float, float, int], bool]  # given HiGHS's two bounds and its nodes


class Lattice:
    def __init__(
        self,
        integer: Flags,
        units: Floats,
        budget: Budget,
        is_master: bool = True,
        guide: Guide | None = None,
    ) -> None:
        self.integer = integer
        self._is_master, self._guide = is_master, guide
        # What the latest `minimize` knew when it was stopped: a bound, and perhaps a solution.
        self._so_far: tuple[float, Floats | None] = (-math.inf, None)
        self._spacing = np.where(integer, 1 / units, 1.0)
        self._budget = budget

    def holds(self, point: Floats) -> bool:
        return bool(
            (np.abs(point - self.rounded(point))[1:] <= _WHOLE * np.minimum(self._spacing, 1)).all()
        )

    def rounded(self, point: Floats) -> Floats:
        return np.append(1.0, self._snapped(point[1:], np.round(point[1:] / self._spacing)))

    def branches(self, box: Box, point: Floats) -> list[Box]:
        """Two boxes that leave out the point and no decision. None at all if it is a decision."""
        errors = np.abs(point - self.rounded(point))[1:] * (box[0] < box[1])
        fractions = np.where(
            errors > _WHOLE * np.minimum(self._spacing, 1), errors / self._spacing, 0
        )
        return self._halves(box, point[1:], int(fractions.argmax())) if fractions.any() else []

    def tightened(self, region: Polyhedron) -> Polyhedron:
        lower = self._snapped(region.lower, np.ceil(region.lower / self._spacing - _WHOLE))
        upper = self._snapped(region.upper, np.floor(region.upper / self._spacing + _WHOLE))
        return replace(region, lower=lower, upper=upper)

    def minimize(self, cost: Floats, region: Polyhedron, gap: float) -> tuple[float, Floats] | None:
        """A bound and the best solution, or None if there is none. Later columns are real.

        A small program is searched here, with every node checked. A larger one goes to HiGHS, and
        its bound is taken on trust unless it has a big-M that the cost of a solution does not
        shrink. Then the gap may be left open.
        """
        work, found = _NODE_WORK + region.matrix.nnz, _Found()
        self._so_far = (-math.inf, None)
        if (nodes := _FIRST_WORK // work) >= _FEWEST_NODES:
            found = self._search(cost, region, gap, self._checked(cost, region), nodes, found)
        if not found.is_closed(gap) and has_big_m(region.matrix):
            found, region = self._without_big_m(cost, region, gap, found)
        is_trusted = not has_big_m(region.matrix)
        if is_trusted and not found.is_closed(gap):
            word = self._on_trust(cost, region, gap)
            found = found.with_solution_of(word)
            # A checked solution below HiGHS's bound shows that bound to be wrong.
            if is_trusted := not cross(word.lower, found.value, found.error(cost)):
                found = found._replace(lower=max(found.lower, word.lower))
        if not is_trusted and not found.is_closed(gap):
            nodes = max(_MOST_WORK // work, _FEWEST_NODES)
            found = self._search(cost, region, gap, self._checked(cost, region), nodes, found)
        if found.x is None and found.lower < math.inf:
            raise NumericalError("An integer program could not be solved reliably.")
        if found.x is None:
            return None
        return uncrossed(found.lower, found.value, found.error(cost)), found.x

    def _without_big_m(
        self, cost: Floats, region: Polyhedron, gap: float, found: _Found
    ) -> tuple[_Found, Polyhedron]:
        """A solution, and a region with the same optimum whose Ms are as small as its cost allows.

        Any solution may do, and one comes soonest with moderate Ms. Failing that, the best is used.
        """
        spacing = np.pad(self._spacing * self.integer, (0, len(cost) - len(self.integer)))
        switches, cutoff = Switches(region, spacing), math.inf

        def first() -> _Found:
            rough = self._by_highs(cost, switches.capped(), math.inf, is_root=False)
            return _Found() if rough is None else self._completed(cost, region, rough[1])

        def best() -> _Found:
            return self._on_trust(cost, region, gap)

        for propose in (first, best):
            with contextlib.suppress(NumericalError):
                found = found.with_solution_of(propose())
            if found.x is not None and found.value < cutoff:
                self._so_far, cutoff = (found.lower, found.x[: len(self.integer)]), found.value
                region = switches.shrunk(cost, cutoff, self._budget)
            if found.is_closed(gap) or not has_big_m(region.matrix):
                break
        return found, region

    def _on_trust(self, cost: Floats, region: Polyhedron, gap: float) -> _Found:
        """Huge limits lead HiGHS to false bounds, so it gets them only if they turn out to bind."""
        size = len(cost)
        low, high = (
            np.append(region.lower, region.row_lower),
            np.append(region.upper, region.row_upper),
        )
        is_huge = np.isfinite([low, high]) & (np.array([-low, high]) > _HUGE)
        while is_huge.any():
            lower, upper = np.where(is_huge, [[-np.inf], [np.inf]], [low, high])
            rows = region.matrix, lower[size:], upper[size:], region.side_sizes
            try:
                found = self._rounded_search(
                    cost, Polyhedron(lower[:size], upper[:size], *rows), gap
                )
            except NumericalError:  # as when it is unbounded without them
                break
            if found.x is None:
                return found
            reached = np.append(found.x, region.matrix @ found.x)
            if not (is_broken := is_huge & [reached < low, reached > high]).any():
                return found
            is_huge &= ~is_broken
        return self._rounded_search(cost, region, gap)

    def _rounded_search(self, cost: Floats, region: Polyhedron, gap: float) -> _Found:
        """HiGHS takes 1e-9 for zero, which beside a large coefficient it is not. So its answer is
        rounded and checked, and if that changes its cost, the culprit is branched on here.
        """

        def by_highs(box: Box) -> tuple[float, Floats] | None:
            is_root = box[0] is region.lower and box[1] is region.upper
            return self._by_highs(cost, replace(region, lower=box[0], upper=box[1]), gap, is_root)

        if self._guide is None:
            return self._search(cost, region, 2 * gap, by_highs, _BRANCHES, _Found())
        if (found := by_highs((region.lower, region.upper))) is None:
            return _Found(math.inf)
        return _Found(found[0], float(cost @ found[1]), found[1])

    def _checked(self, cost: Floats, region: Polyhedron) -> _Relaxation:
        """The linear relaxation. Where that cannot be solved reliably, it gives no bound."""
        program = linear_program(cost, region)

        def relaxation(box: Box) -> tuple[float, Floats] | None:
            self._budget.check()
            program.set_bounds(*box)
            with contextlib.suppress(NumericalError):
                if (verdict := program.solve_within(self._budget)) == "infeasible":
                    return None
                if verdict == "optimal":
                    found = program.certify(self._fractions(program.solution).max() < _NEARLY_WHOLE)
                    return None if found.lower == math.inf else (found.lower, found.x)
            return -math.inf, np.clip(0.0, *box)

        return relaxation

    def _search(
        self,
        cost: Floats,
        region: Polyhedron,
        gap: float,
        relaxation: _Relaxation,
        most_nodes: int,
        best: _Found,
    ) -> _Found:
        """Branch and bound, best bound first."""
        nodes, order = [(best.lower, 0, (region.lower, region.upper))], itertools.count(-1, -1)
        settled = math.inf  # the least bound of the closed nodes
        for _ in range(most_nodes):
            if not nodes or best._replace(lower=nodes[0][0]).is_closed(gap):
                break
            key, _, box = heapq.heappop(nodes)
            if (found := relaxation(box)) is None:
                continue
            bound, x = max(found[0], key), np.clip(found[1], *box)
            is_free = self.integer & (box[0] < box[1])[: len(self.integer)]
            if (fractions := self._fractions(x)).max() < _NEARLY_WHOLE and bound < best.value:
                best = min(best, self._completed(cost, region, x), key=lambda one: one.value)
            if best._replace(lower=bound).is_closed(gap) or not is_free.any():
                settled = min(settled, bound)
            else:
                for half in self._halves(box, x, int(np.where(is_free, fractions, -1).argmax())):
                    heapq.heappush(nodes, (bound, next(order), half))
        return best._replace(lower=min(settled, nodes[0][0] if nodes else math.inf))

    def _fractions(self, x: Floats) -> Floats:
        """Each variable's distance from a whole number."""
        steps = x[: len(self.integer)] / self._spacing
        return np.asarray(np.abs(steps - np.round(steps)) * self.integer)

    def _completed(self, cost: Floats, region: Polyhedron, x: Floats) -> _Found:
        """A solution that passes the check, with the integers of this one once they are rounded."""
        whole = self.rounded(np.append(1.0, x[: len(self.integer)]))[1:]
        if (whole == x[: len(whole)]).all() and len(x) == len(cost):
            x, error = checked(region.for_check(), x)
            if error <= ROUNDING and (whole == x[: len(whole)])[self.integer].all():
                return _Found(value=float(cost @ x), x=x)
        lower, upper, fixed = region.lower.copy(), region.upper.copy(), np.flatnonzero(self.integer)
        lower[fixed] = upper[fixed] = whole[fixed]
        program = linear_program(cost, replace(region, lower=lower, upper=upper))
        with contextlib.suppress(NumericalError):
            # Presolve removes most of a large program whose integers are fixed.
            is_solved = program.solve_within(self._budget, region.matrix.nnz > _LARGE) == "optimal"
            if is_solved and (found := program.certify()).upper < math.inf:
                return _Found(value=found.upper, x=found.x)
        return _Found()

    def estimate(self, cost: Floats, region: Polyhedron) -> Floats:
        """HiGHS's own solution, rounded, which nothing has checked."""
        if (found := self._by_highs(cost, region, 0.0, is_root=False)) is None:
            raise NumericalError("HiGHS found no solution, and no proof that there is none.")
        return self.rounded(np.append(1.0, np.clip(found[1], region.lower, region.upper)))[1:]

    def salvage(self, cost: Floats, region: Polyhedron) -> tuple[float, Floats | None]:
        """After `minimize` was stopped: its bound, and its best solution if that stands up."""
        bound, x = self._so_far
        if x is None or self._guide:
            return bound, x
        try:
            with self._budget.overtime():
                return bound, self._completed(cost, region, x).x
        except Stopped:
            return bound, None

    def _by_highs(
        self, cost: Floats, region: Polyhedron, gap: float, is_root: bool
    ) -> tuple[float, Floats] | None:
        """In units where whole numbers are whole, and their coefficients not tiny."""
        extra = len(cost) - len(self.integer)
        integer = np.append(
            self.integer & (self._spacing >= _FINEST_SPACING), np.zeros(extra, bool)
        )
        spacing = np.append(self._spacing, np.ones(extra))
        zoom = min(1 / spacing[integer].min(initial=1.0), _MAGNIFICATION)
        unit = np.where(integer, spacing, 1 / zoom)
        program = MixedIntegerProgram(zoom * cost * unit, region.lower / unit, region.upper / unit)
        matrix = sparse.csr_array(region.matrix @ sparse.diags_array(zoom * unit))
        program.add_rows(matrix, zoom * region.row_lower, zoom * region.row_upper)
        budget, guide, is_enough = self._budget, self._guide, False

        def should_stop(lower: float, upper: float, nodes: int) -> bool:
            nonlocal is_enough
            if guide and not is_enough:
                is_enough = guide.is_enough(lower / zoom, upper / zoom, nodes)
            return is_enough or budget.is_spent

        start = (
            guide.start / unit[: len(guide.start)] if guide and guide.start is not None else None
        )
        limits = zoom * gap, should_stop, budget.allowed
        is_solved = program.solve_integral(integer, *limits, self._is_master, start)
        bound = (program.proven_bound if integer.any() else program.objective) / zoom
        x = program.solution * unit if is_solved or program.has_solution else None
        if is_root and integer.any() and bound < math.inf:
            trusted = -math.inf if has_big_m(region.matrix) else bound
            self._so_far = trusted, self._so_far[1] if x is None else x[: len(self.integer)]
        if is_enough:
            raise Enough
        if not is_solved or x is None:
            budget.check()
            return None
        return bound, x

    def _halves(self, box: Box, x: Floats, column: int) -> list[Box]:
        spacing, lower, upper = self._spacing[column], box[0].copy(), box[1].copy()
        inside = np.clip(x[column], lower[column], upper[column] - spacing / 2)
        upper[column] = math.floor(inside / spacing) * spacing
        lower[column] = upper[column] + spacing
        return [(lower, box[1]), (box[0], upper)]

    def nearest(self, region: Polyhedron, point: Floats) -> Floats | None:
        """Roughly the nearest in the sum of absolute differences."""
        size = len(self.integer)
        identity = sparse.eye_array(size)
        blocks = [[region.matrix, None, None], [identity, -identity, identity]]
        with_differences = Polyhedron(
            lower=np.append(region.lower, np.zeros(2 * size)),
            upper=np.append(region.upper, np.full(2 * size, np.inf)),
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.append(region.row_lower, point[1:]),
            row_upper=np.append(region.row_upper, point[1:]),
        )
        gap = 0.1 * float(self._spacing[self.integer].mean())
        found = self.minimize(np.append(np.zeros(size), np.ones(2 * size)), with_differences, gap)
        return None if found is None else found[1][:size]

    def _snapped(self, values: Floats, steps: Floats) -> Floats:
        return np.where(self.integer, steps * self._spacing, values)
