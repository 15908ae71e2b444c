"""The decisions not yet ruled out: the first stage's own constraints, and feasibility cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.engine.highs_recourse import linear_program
from pyomo_sd.engine.quadratic import Constraints, project
from pyomo_sd.engine.standard_form import Polyhedron
from pyomo_sd.program.arrays import Floats

_FLAT = 1e-10
_CUTS_AT_ONCE = 16


class Infeasible(Exception):
    """No decision has a feasible recourse in every outcome."""


class Region:
    """A feasibility cut comes from an outcome that can occur, so all samples share them."""

    def __init__(self, first: Polyhedron) -> None:
        self._first = first
        self._cuts: dict[bytes, Floats] = {}
        self.version = 0
        self._rebuild()

    @property
    def has_cuts(self) -> bool:
        return bool(self._cuts)

    def exclude(self, cuts: Floats, point: Floats) -> None:
        """Require `cut . point <= 0` from now on, for those that `point` violates most."""
        norms = np.linalg.norm(cuts[:, 1:], axis=1)
        if (norms <= _FLAT).any():
            raise Infeasible
        cuts = cuts / norms[:, None]
        cuts = cuts[np.argsort(-(cuts @ point), kind="stable")]
        directions = np.round(cuts[:, 1:], 12) + 0.0
        worst = np.sort(np.unique(directions, axis=0, return_index=True)[1])
        for index in worst[:_CUTS_AT_ONCE]:
            known = self._cuts.setdefault(directions[index].tobytes(), cuts[index].copy())
            known[0] = max(known[0], cuts[index, 0])
        self.version += 1
        self._rebuild()

    def constraints(self, rows: Floats, upper: Floats) -> Constraints:
        """The region and `rows . x <= upper`. Columns past the decision are free variables."""
        size, extra = len(self.polyhedron.lower), rows.shape[1] - len(self.polyhedron.lower)
        own, free = self.polyhedron, np.full(extra, np.inf)
        matrix = np.zeros((len(self._rows) + len(rows), size + extra))
        matrix[: len(self._rows), :size] = self._rows
        matrix[len(self._rows) :] = rows
        return Constraints(
            matrix,
            np.concatenate([own.lower, -free, own.row_lower, np.full(len(rows), -np.inf)]),
            np.concatenate([own.upper, free, own.row_upper, upper]),
        )

    def point(self, x: Floats) -> Floats:
        """A solver's answer as a point. It may lie just outside its bounds, and is clipped."""
        own = self.polyhedron
        return np.concatenate([[1.0], np.clip(x[: len(own.lower)], own.lower, own.upper)])

    def nearest(self, point: Floats) -> Floats:
        found = project(point[1:], self.constraints(self._rows[:0], np.empty(0)))
        if found is not None:
            return self.point(found.x)
        program = linear_program(np.zeros(len(point) - 1), self.polyhedron)
        if program.solve() != "optimal":
            raise Infeasible
        return self.point(program.solution)

    def _rebuild(self) -> None:
        first = self._first
        cuts = np.array(list(self._cuts.values())).reshape(-1, 1 + len(first.lower))
        self.polyhedron = replace(
            first,
            matrix=sparse.vstack([first.matrix, sparse.csr_array(cuts[:, 1:])], format="csr"),
            row_lower=np.concatenate([first.row_lower, np.full(len(cuts), -np.inf)]),
            row_upper=np.concatenate([first.row_upper, -cuts[:, 0]]),
        )
        self._rows = self.polyhedron.matrix.toarray()
