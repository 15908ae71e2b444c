"""A polyhedron, as bounds on variables and on sparse rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.constraints import Constraints, recession
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.errors import Signal


@dataclass(frozen=True)
class Polyhedron:
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    side_sizes: Floats | float = 0.0  # of any terms that were added up to each row's limits

    def bounds_with_slacks(self) -> tuple[Floats, Floats]:
        """The variables' and then each row's slack's, which is minus the row's activity."""
        return np.append(self.lower, -self.row_upper), np.append(self.upper, -self.row_lower)

    def for_check(self) -> Constraints:
        constraints = Constraints(self.lower, self.upper)
        constraints.add_rows(self.matrix, self.row_lower, self.row_upper, self.side_sizes)
        return constraints

    def recession_cone(self, radius: float = np.inf) -> "Polyhedron":
        """The directions in which it has no end, up to `radius` in each coordinate."""
        sides = recession(self.row_lower, self.row_upper)
        return Polyhedron(*recession(self.lower, self.upper, radius), self.matrix, *sides)


class Unbounded(Signal):
    """The cost falls without limit, provided that the constraints can be met at all.

    Its arguments are the outcomes, if any, whose second stage alone is unbounded.
    """


class Infeasible(Signal):
    """No decision has a feasible recourse in every outcome."""


def linear_program(cost: Floats, region: Polyhedron) -> LinearProgram:
    program = LinearProgram(cost, region.lower, region.upper)
    program.add_rows(region.matrix, region.row_lower, region.row_upper, region.side_sizes)
    return program
