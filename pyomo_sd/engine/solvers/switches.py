"""The big-Ms of an integer program, and how far a known solution's cost lets them shrink.

Presolve shrinks those that the constraints limit. Here the cost counts too, since only solutions
that are as cheap as the known one have to be kept (optimality-based bound tightening).
"""

import contextlib
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.propagation import make_system, tighten_bounds, trail_for
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.budget import Budget

# In the engine's units: a coefficient that is worth shrinking, and one that is worth an LP for it.
_LARGE, _VERY_LARGE = 1e4, 1e5
_MARGIN = 0.01  # the share by which the cost's limit and each new coefficient err on the safe side


class Switches:
    """The inequalities `rest . x <= room + sum(M * distance)`, with large Ms.

    Each distance is that of an integer variable from the bound at which the row is tightest. A
    smaller M leaves the row as it is at that bound, and adds no solution elsewhere.
    """

    def __init__(self, region: Polyhedron, spacing: Floats) -> None:
        """`spacing` is the step of each integer variable, and zero for a real one."""
        self._region, self._spacing = region, spacing
        self._terms = terms = region.matrix.tocoo()
        sign = np.isfinite(region.row_upper).astype(float) - np.isfinite(region.row_lower)
        signed = sign[terms.row] * terms.data
        tightest = np.where(signed > 0, region.upper[terms.col], region.lower[terms.col])
        self._is_big = (np.abs(signed) > _LARGE) & (spacing[terms.col] > 0) & np.isfinite(tightest)
        self._row, self._tightest = terms.row[self._is_big], tightest[self._is_big]
        self._step, self._sizes = spacing[terms.col[self._is_big]], np.abs(signed[self._is_big])
        self._rest = sparse.csr_array((signed * ~self._is_big, terms.coords), terms.shape)
        self._rest.eliminate_zeros()
        side = np.where(sign > 0, region.row_upper, -region.row_lower)
        self._room = side - self._row_sums(signed[self._is_big] * self._tightest)

    def capped(self) -> Polyhedron:
        """With moderate Ms, which may cut off the optimum."""
        return self._with_sizes(np.minimum(self._sizes, _VERY_LARGE))

    def shrunk(self, cost: Floats, value: float, budget: Budget) -> Polyhedron:
        """With Ms that keep every solution whose cost is at most `value`."""
        own = self._region
        cheap = Polyhedron(
            own.lower,
            own.upper,
            sparse.vstack([own.matrix, sparse.csr_array(cost[None])], format="csr"),
            np.append(own.row_lower, -np.inf),
            np.append(own.row_upper, value + _MARGIN * abs(value)),
        )
        greatest = self._propagated(cheap)
        program = linear_program(np.zeros_like(cost), cheap)
        for row in np.unique(self._row[self._enough(greatest) > _VERY_LARGE]):
            budget.check()
            program.set_cost(-self._rest[[row]].toarray()[0])
            with contextlib.suppress(NumericalError):
                is_solved = program.solve_within(budget) == "optimal"
                if is_solved and (least := program.certify(False).lower) < np.inf:
                    greatest[row] = min(float(greatest[row]), -least)
        return self._with_sizes(self._enough(greatest))

    def _propagated(self, cheap: Polyhedron) -> Floats:
        """The most that the rest of each row can be, by the bounds that propagation finds."""
        limits, bounds = (cheap.row_lower, cheap.row_upper), (cheap.lower, cheap.upper)
        system = make_system(cheap.matrix, limits, bounds, self._spacing)
        if tighten_bounds(system, trail_for(system)):
            bounds = system.lower, system.upper
        rest = self._rest.tocoo()
        ends = rest.data * np.where(rest.data > 0, bounds[1][rest.col], bounds[0][rest.col])
        return np.bincount(rest.row, ends, len(self._room)).astype(float)

    def _enough(self, greatest: Floats) -> Floats:
        """The Ms with which one step lets the rest of their row be at its greatest."""
        most, room = greatest[self._row], self._room[self._row]
        excess = most - room + _MARGIN * (np.abs(most) + np.abs(room))
        return np.minimum(np.maximum(excess / self._step, 1.0), self._sizes)

    def _with_sizes(self, sizes: Floats) -> Polyhedron:
        own, data = self._region, self._terms.data.copy()
        old = data[self._is_big]
        data[self._is_big] = new = np.copysign(sizes, old)
        # The large numbers cancel first, so that the small ones keep their digits.
        taken, added = self._row_sums(old * self._tightest), self._row_sums(new * self._tightest)
        return replace(
            own,
            matrix=sparse.csr_array((data, self._terms.coords), own.matrix.shape),
            row_lower=own.row_lower - taken + added,
            row_upper=own.row_upper - taken + added,
        )

    def _row_sums(self, values: Floats) -> Floats:
        return np.bincount(self._row, values, len(self._region.row_lower)).astype(float)
