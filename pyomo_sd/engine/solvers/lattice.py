"""The points at which the integer variables are whole, and linear programs over them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.solvers.highs import MixedIntegerProgram
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.errors import NumericalError, Signal
from pyomo_sd.runtime.budget import Budget, Stopped

_WHOLE = 1e-9
# HiGHS drops the coefficients of a lattice finer than this, so it gets such a variable as real.
_FINEST_SPACING = 1e-7
_MAGNIFICATION = 2.0**13
_BRANCHES = 256
_HUGE = 1e6
_LARGE = 30_000  # nonzeros


# Lower and upper bounds.
Box = tuple[Floats, Floats]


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
        """A proven bound and the best solution, or None. Columns past the decision are real.

        Huge limits lead HiGHS to false bounds, so it gets them only if they turn out to bind.
        """
        size = len(cost)
        low, high = (
            np.append(region.lower, region.row_lower),
            np.append(region.upper, region.row_upper),
        )
        is_huge = np.isfinite([low, high]) & (np.array([-low, high]) > _HUGE)
        while is_huge.any():
            lower, upper = np.where(is_huge, [[-np.inf], [np.inf]], [low, high])
            loose = Polyhedron(
                lower[:size], upper[:size], region.matrix, lower[size:], upper[size:]
            )
            try:
                if (found := self._minimize(cost, loose, gap)) is None:
                    return None
            except NumericalError:  # as when it is unbounded without them
                break
            reached = np.append(found[1], region.matrix @ found[1])
            if not (is_broken := is_huge & [reached < low, reached > high]).any():
                return found
            is_huge &= ~is_broken
        return self._minimize(cost, region, gap)

    def _minimize(
        self, cost: Floats, region: Polyhedron, gap: float
    ) -> tuple[float, Floats] | None:
        """HiGHS takes 1e-9 for zero, which beside a large coefficient it is not. So its answer is
        rounded and solved again, and if that changes it, the culprit is branched on here.
        """
        pending, bound, size = [region], math.inf, len(self.integer)
        best: tuple[float, Floats | None] = (math.inf, None)
        self._so_far = (-math.inf, None)
        for _ in range(_BRANCHES):
            if not pending:
                return None if best[1] is None else (min(bound, best[0]), best[1])
            node = pending.pop()
            if (found := self._by_highs(cost, node, gap, node is region)) is None:
                continue
            if self._guide:
                return found
            own, x = found
            whole = self.rounded(np.append(1.0, x[:size]))[1:]
            exact = (
                (float(cost @ x), x)
                if (whole == x[:size]).all()
                else self._fixed(cost, node, whole)
            )
            best = min(best, exact, key=lambda candidate: candidate[0])
            errors = np.abs(whole - x[:size]) * (node.lower < node.upper)[:size]
            if best[0] <= own + 2 * gap + _WHOLE * (1 + abs(own)) or not errors.any():
                bound = min(bound, own)
            else:
                halves = self._halves((node.lower, node.upper), x, int(errors.argmax()))
                pending += [replace(node, lower=lower, upper=upper) for lower, upper in halves]
        raise NumericalError("Integer variables meet huge coefficients. Make each big-M realistic.")

    def salvage(self, cost: Floats, region: Polyhedron) -> tuple[float, Floats | None]:
        """After `minimize` was stopped: its bound, and its best solution if that stands up."""
        bound, x = self._so_far
        if x is None or self._guide:
            return bound, x
        try:
            with self._budget.overtime():
                return bound, self._fixed(cost, region, self.rounded(np.append(1.0, x))[1:])[1]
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
            self._so_far = bound, x if x is None else x[: len(self.integer)]
        if is_enough:
            raise Enough
        if not is_solved or x is None:
            budget.check()
            return None
        return bound, x

    def _fixed(
        self, cost: Floats, region: Polyhedron, whole: Floats
    ) -> tuple[float, Floats | None]:
        lower, upper, integer = (
            region.lower.copy(),
            region.upper.copy(),
            np.flatnonzero(self.integer),
        )
        lower[integer] = upper[integer] = whole[integer]
        program = linear_program(cost, replace(region, lower=lower, upper=upper))
        # Presolve removes most of a large program whose integers are fixed.
        if program.solve_within(self._budget, region.matrix.nnz > _LARGE) != "optimal":
            return math.inf, None
        return program.objective, program.solution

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
