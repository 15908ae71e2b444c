"""The points at which the integer variables are whole, and linear programs over them."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.engine.highs import MixedIntegerProgram
from pyomo_sd.engine.standard_form import Polyhedron
from pyomo_sd.program.arrays import Flags, Floats
from pyomo_sd.runtime.budget import Budget

_WHOLE = 1e-9
_REMEMBERED = 128


class Lattice:
    def __init__(self, integer: Flags, units: Floats, budget: Budget) -> None:
        self.integer = integer
        # What masters proposed lately. Another sample's master would propose much the same.
        self.proposals: deque[Floats] = deque(maxlen=_REMEMBERED)
        self._spacing = np.where(integer, 1 / units, 1.0)
        self._budget = budget

    def holds(self, point: Floats) -> bool:
        return bool((np.abs(point - self.rounded(point))[1:] <= _WHOLE * self._spacing).all())

    def rounded(self, point: Floats) -> Floats:
        return np.append(1.0, self._snapped(point[1:], np.round(point[1:] / self._spacing)))

    def tightened(self, region: Polyhedron) -> Polyhedron:
        lower = self._snapped(region.lower, np.ceil(region.lower / self._spacing - _WHOLE))
        upper = self._snapped(region.upper, np.floor(region.upper / self._spacing + _WHOLE))
        return replace(region, lower=lower, upper=upper)

    def minimize(self, cost: Floats, region: Polyhedron, gap: float) -> tuple[float, Floats] | None:
        """A proven bound and the best solution, or None. Columns past the decision are real."""
        extra = len(cost) - len(self.integer)
        spacing = np.append(self._spacing, np.ones(extra))
        program = MixedIntegerProgram(
            cost * spacing, region.lower / spacing, region.upper / spacing
        )
        matrix = sparse.csr_array(region.matrix @ sparse.diags_array(spacing))
        program.add_rows(matrix, region.row_lower, region.row_upper)
        integer = np.append(self.integer, np.zeros(extra, bool))
        if program.solve_integral(integer, gap, lambda: self._budget.is_spent):
            return program.proven_bound, program.solution * spacing
        self._budget.check()
        return None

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
