"""Some rows of a recourse problem, to be tested for a solution at one side after another."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.check.feasibility import checked
from pyomo_sd.engine.kernel.state import FEASIBILITY
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, linear_program
from pyomo_sd.runtime.budget import Budget


class System:
    """The chosen rows of a region, and their variables. Sides are given for all of its rows.

    The region's `side_sizes` are those of the terms that the sides are made of.
    """

    def __init__(self, region: Polyhedron, spacing: Floats, rows: Flags, budget: Budget) -> None:
        self._whole, self.rows, self.budget = region, rows, budget
        self._all_spacing, matrix = spacing, region.matrix[rows]
        is_free = region.lower < region.upper
        columns = is_free & (np.bincount(matrix.indices, minlength=len(spacing)) > 0)
        values = np.where(is_free, 0.0, region.lower)
        fixed = matrix @ values
        limits = region.row_lower[rows] - fixed, region.row_upper[rows] - fixed
        sizes = np.broadcast_to(region.side_sizes, len(rows))[rows] + abs(matrix) @ np.abs(values)
        self._region = Polyhedron(
            region.lower[columns], region.upper[columns], matrix[:, columns], *limits, sizes
        )
        self.spacing = spacing[columns]

    def recession_cone(self) -> "System":
        """The system of the directions that a solution can take without end, in real variables."""
        cone, is_integer = self._whole.recession_cone(), self._all_spacing > 0
        lower, upper = (np.where(is_integer, 0.0, own) for own in (cone.lower, cone.upper))
        cone = replace(cone, lower=lower, upper=upper)
        return System(cone, self._all_spacing, self.rows, self.budget)

    def is_met(self, sides: Floats) -> bool:
        if self.ray_at(sides) is not None:
            return False
        return not self.spacing.any() or has_solution(self.at(sides), self.spacing, self.budget)

    def ray_at(self, sides: Floats) -> Floats | None:
        """None if a solution of the linear relaxation passes the check.

        Otherwise the duals of the rows' least violation, a Farkas ray for all blocks at once.
        """
        region, ray = self.at(sides), np.zeros(len(sides))
        if not len(self.spacing):
            ray[self.rows] = 1.0 * (region.row_lower > 0) - (region.row_upper < 0)
            return ray if ray.any() else None
        self.budget.check()
        self._elastic.set_row_bounds(region.row_lower, region.row_upper, region.side_sizes)
        if self._elastic.solve_within(self.budget) != "optimal":
            return ray
        found = self._elastic.certify()
        if checked(region.for_check(), found.x[: len(self.spacing)]).error <= FEASIBILITY:
            return None
        ray[self.rows] = found.duals
        return ray

    def at(self, sides: Floats) -> Polyhedron:
        """Wider by the check's tolerance, since a decision lies on its cuts only so closely."""
        own, moved = self._region, sides[self.rows]
        sizes = own.side_sizes + np.abs(moved)
        lower, upper = (
            limit + moved + way * FEASIBILITY * (sizes + np.abs(limit))
            for limit, way in ((own.row_lower, -1), (own.row_upper, 1))
        )
        return replace(own, row_lower=lower, row_upper=upper, side_sizes=sizes)

    @cached_property
    def _elastic(self) -> LinearProgram:
        return linear_program(0 * self.spacing, self._region).elastic()


def has_solution(region: Polyhedron, spacing: Floats, budget: Budget) -> bool:
    """With each variable that has a spacing on a multiple of it."""
    is_integer = spacing > 0
    milp = Milp(0 * spacing, region, is_integer, 1 / np.where(is_integer, spacing, 1.0))
    try:
        milp.solve(budget)
    except Infeasible:
        return False
    return True
