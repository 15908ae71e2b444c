"""The values that a decision leaves to be worked out: those of a first stage's helper variables."""

import math
from typing import NoReturn

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.solvers.highs import MixedIntegerProgram
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.problem.two_stage import StageWithHelpers

# By how much a row may be missed, relative to its size. A solver's decision is never exact.
_SLACKS = (0.0, 1e-8, 5e-7)
_SAME = 1e-5


class Completion:
    """The first stage as a program in its `free` variables, with the others at their `values`."""

    def __init__(self, first: StageWithHelpers, values: Floats, free: Flags) -> None:
        self._first, self._values, self._free = first, np.where(free, 0.0, values), free
        self._rows = abs(first.matrix) @ free > 0

    def cheapest(self) -> Floats:
        """The cheapest completion. Helpers are in no later row, so no other choice costs less."""
        for slack in _SLACKS:
            if (found := self._best(self._first.sign * self._first.cost, slack)) is not None:
                return found
        self._refuse()

    def is_determined(self, column: int) -> bool:
        """Whether the given values leave this variable no choice. They must be feasible."""
        unit = (np.arange(len(self._values)) == column) * 1.0
        for slack in _SLACKS:
            least, most = self._best(unit, slack), self._best(-unit, slack)
            if least is not None and most is not None:
                return bool(np.isclose(least[column], most[column], _SAME, _SAME))
        return False

    def require_feasible(self) -> None:
        if not self._is_feasible():
            self._refuse()

    def _is_feasible(self) -> bool:
        return self._best(0 * self._values, _SLACKS[-1]) is not None

    def _best(self, cost: Floats, slack: float) -> Floats | None:
        """The completion that minimises this cost. None if there is no optimum."""
        first, free, rows = self._first, self._free, self._rows
        matrix, scale = first.matrix[rows], np.abs(cost[free]).max() or 1.0
        rest = first.rhs[rows] - matrix @ self._values
        room = slack * (1 + abs(matrix) @ np.abs(self._values))
        solver = MixedIntegerProgram(cost[free] / scale, first.lower[free], first.upper[free])
        limits = rest + first.row_lower[rows] - room, rest + first.row_upper[rows] + room
        solver.add_rows(matrix[:, free], *limits)
        if next(solver.verdicts(), None) != "optimal":
            return None
        integer = first.integer[free]
        if integer.any() and not solver.solve_integral(
            integer, 0.0, lambda *known: False, math.inf
        ):
            return None
        found = self._values.copy()
        found[free] = np.where(integer, np.round(solver.solution), solver.solution) + 0.0
        return found

    def _refuse(self) -> NoReturn:
        """Name the first construct that cannot be met."""
        first = self._first
        ties = abs(first.matrix).multiply(self._free).tocsr()
        ties.eliminate_zeros()
        groups = connected_components(ties.T @ ties, directed=False)[1]
        parts = (
            Completion(first, self._values, groups == group)
            for group in np.unique(groups[self._free])
        )
        rows = next((part for part in parts if not part._is_feasible()), self)._rows
        given = np.flatnonzero((rows @ abs(first.matrix) > 0) & ~self._free)
        values = some_of(f"{first.columns[k]} = {self._values[k]:.8g}" for k in given)
        names = some_of(first.rows[k] for k in np.flatnonzero(rows))
        raise ModelError(
            f"The decision ({values}) cannot meet {names}. Only a decision that meets the first "
            "stage can be evaluated."
        )
