"""Some rows of a recourse problem, to be tested for a solution at one side after another."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, linear_program
from pyomo_sd.runtime.budget import Budget

# In the engine's units: a decision lies on its feasibility cuts only to about this.
TOLERANCE = 1e-7


class System:
    """The chosen rows of a region, and their variables. Sides are given for all of its rows."""

    def __init__(self, region: Polyhedron, spacing: Floats, rows: Flags, budget: Budget) -> None:
        self._whole, self.rows, self.budget = region, rows, budget
        self._all_spacing, matrix = spacing, region.matrix[rows]
        is_free = region.lower < region.upper
        columns = is_free & (np.bincount(matrix.indices, minlength=len(spacing)) > 0)
        fixed = matrix @ np.where(is_free, 0.0, region.lower)
        limits = region.row_lower[rows] - fixed, region.row_upper[rows] - fixed
        self.region = Polyhedron(
            region.lower[columns], region.upper[columns], matrix[:, columns], *limits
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
        return not self.spacing.any() or has_solution(self._at(sides), self.spacing, self.budget)

    def ray_at(self, sides: Floats) -> Floats | None:
        """A Farkas ray for all the rows, or None if the linear relaxation has a solution."""
        region, ray = self._at(sides), np.zeros(len(sides))
        if not len(self.spacing):
            ray[self.rows] = 1.0 * (region.row_lower > TOLERANCE) - (region.row_upper < -TOLERANCE)
            return ray if ray.any() else None
        self.budget.check()
        self._elastic.set_row_bounds(region.row_lower, region.row_upper)
        if self._elastic.solve_within(self.budget) != "optimal":
            return ray
        ray[self.rows] = self._elastic.row_duals
        return ray if self._elastic.objective > TOLERANCE else None

    def _at(self, sides: Floats) -> Polyhedron:
        own, moved = self.region, sides[self.rows]
        return replace(own, row_lower=own.row_lower + moved, row_upper=own.row_upper + moved)

    @cached_property
    def _elastic(self) -> LinearProgram:
        return linear_program(0 * self.spacing, self.region).elastic()


def has_solution(region: Polyhedron, spacing: Floats, budget: Budget) -> bool:
    """Within the tolerance, and with each variable that has a spacing on a multiple of it."""
    is_integer = spacing > 0
    milp = Milp(0 * spacing, region, is_integer, 1 / np.where(is_integer, spacing, 1.0))
    try:
        milp.loosened(TOLERANCE / 10).solve(budget)
    except Infeasible:
        return False
    return True
