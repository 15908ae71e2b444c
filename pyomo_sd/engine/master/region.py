"""The decisions not yet ruled out: the first stage's own constraints, and feasibility cuts."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.duality import least_terms
from pyomo_sd.engine.check.feasibility import row_errors
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.kernel.state import FEASIBILITY, ROUNDING
from pyomo_sd.engine.solvers.lattice import Lattice
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.engine.solvers.quadratic import Constraints, project
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.budget import Budget

# How near to a bound a solver may leave a variable that belongs on it.
_NEAR_BOUND = (1e-12, 1e-9, 1e-7)
_FLAT = 1e-10
_CUTS_AT_ONCE = 16
_DENSE_NUMBERS = 2**22
_NOISE = 1e-12


class Region:
    """A feasibility cut comes from an outcome that can occur, so all samples share them.

    The region is convex. A `decision` is a point of it at which the integer variables are whole.
    """

    def __init__(self, form: StandardForm, budget: Budget) -> None:
        self.budget = budget
        self.lattice = Lattice(form.program.first.integer, form.units.decision, budget)
        self._first = self.lattice.tightened(form.first)
        self._declared_bounds = self._first.lower, self._first.upper
        self._cuts: dict[bytes, Floats] = {}
        self._witnesses: dict[bytes, Floats] = {}
        self._hopeless: list[Floats] = []  # an outcome that no decision suits
        self.version = 0
        self._rebuild()

    @property
    def witnesses(self) -> list[Floats]:
        """The outcomes that the cuts come from."""
        return self._hopeless or list(self._witnesses.values())

    def state(self) -> tuple[list[Floats], list[Floats]]:
        """The cuts and their witnesses."""
        return list(self._cuts.values()), [self._witnesses[key] for key in self._cuts]

    def restore(self, state: tuple[list[Floats], list[Floats]]) -> None:
        if self._cuts or state[0]:
            self._cuts, self._witnesses = {}, {}
            self.adopt(state)

    def adopt(self, state: tuple[list[Floats], list[Floats]]) -> None:
        """Add cuts of unit norm. Of those that are parallel, the deepest is kept."""
        for cut, witness in zip(*state, strict=True):
            key = (np.round(cut[1:], 12) + 0.0).tobytes()
            if key not in self._cuts or cut[0] > self._cuts[key][0]:
                self._cuts[key], self._witnesses[key] = cut, witness
        self._rebuild()

    def exclude(self, cuts: Floats, outcomes: Floats, point: Floats) -> None:
        """Require `cut . point <= 0` from now on, for those that `point` violates most."""
        norms = np.linalg.norm(cuts[:, 1:], axis=1)
        least = cuts[:, 0] + least_terms(cuts[:, 1:], *self._declared_bounds).sum(axis=1)
        if (is_flat := norms <= _FLAT * np.abs(cuts[:, 0])).any():
            if (is_hopeless := is_flat & (least > _FLAT * np.abs(cuts[:, 0]))).any():
                self._hopeless = [outcomes[is_hopeless.argmax()]]
                raise Infeasible
            raise NumericalError("A feasibility cut is too flat to be of use.")
        order = np.argsort(-(cuts @ point) / norms, kind="stable")
        cuts, outcomes = (cuts / norms[:, None])[order], outcomes[order]
        directions = np.round(cuts[:, 1:], 12) + 0.0
        worst = np.sort(np.unique(directions, axis=0, return_index=True)[1])[:_CUTS_AT_ONCE]
        self.adopt((list(cuts[worst]), list(outcomes[worst])))

    @contextlib.contextmanager
    def fixing_integers(self, decision: Floats) -> Iterator[None]:
        whole, integer = self._first, self.lattice.integer
        lower, upper = (np.where(integer, decision[1:], own) for own in (whole.lower, whole.upper))
        self._first = replace(whole, lower=lower, upper=upper)
        try:
            self._rebuild()
            yield
        finally:
            self._first = whole
            self._rebuild()

    def constraints(self, rows: Floats, upper: Floats) -> Constraints:
        """The region and `rows . x <= upper`. Columns past the decision are free variables."""
        size, extra = len(self.polyhedron.lower), rows.shape[1] - len(self.polyhedron.lower)
        own, free = self.polyhedron, np.full(extra, np.inf)
        if self._rows is None:
            padded = sparse.hstack([own.matrix, sparse.csr_array((len(own.row_lower), extra))])
            matrix = sparse.vstack([padded, sparse.csr_array(rows)], format="csr")
        else:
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
        point = np.ones(1 + len(own.lower))
        np.minimum(np.maximum(x[: len(own.lower)], own.lower), own.upper, out=point[1:])
        return point

    def nearest(self, point: Floats) -> Floats:
        found = project(point[1:], self.constraints(np.empty((0, len(point) - 1)), np.empty(0)))
        if found is not None and (near := self.repaired(self.point(found.x))) is not None:
            return near
        if (near := self._nearest_by_simplex(self.point(point[1:]))) is None:
            raise Infeasible
        return near

    def nearest_decision(self, point: Floats) -> Floats:
        point = self.nearest(point)
        if self.lattice.holds(point) and (decision := self.mended(point)) is not None:
            return decision
        found = self.lattice.nearest(self.polyhedron, point)
        if found is None:
            raise Infeasible
        return self.point(found)

    def mended(self, point: Floats) -> Floats | None:
        """The point with whole integers, and the others moved to suit them. None if they cannot.

        Beside a huge coefficient, even the rounding of 1e-9 can break a row.
        """
        if self.holds(point := self.point(self.lattice.rounded(point)[1:]), ROUNDING):
            return point
        with self.fixing_integers(point), contextlib.suppress(Infeasible):
            return self.nearest(point)
        return None

    def repaired(self, point: Floats) -> Floats | None:
        """A solver's point, moved if it fails the check of the rows. None if no point passes."""
        own, x = self.polyhedron, point[1:]
        # Noise that stands for zero would be all of some right-hand side of the second stage.
        is_noise = (np.abs(x) <= _NOISE) & (x != 0)
        if is_noise.any() and self.holds(clean := self.point(np.where(is_noise, 0.0, x))):
            return clean
        if self.holds(point):
            return point
        for near in _NEAR_BOUND:
            ends = [np.abs(x) <= near, x - own.lower <= near, own.upper - x <= near]
            if self.holds(snapped := self.point(np.select(ends, [0.0, own.lower, own.upper], x))):
                return snapped
        return self._nearest_by_simplex(point)

    def holds(self, point: Floats, tolerance: float = FEASIBILITY / 2) -> bool:
        """Whether a point that is within its bounds passes the check of the rows."""
        own = self._checked
        return not len(own.row_lower) or bool(row_errors(own, point[1:]).max() <= tolerance)

    def is_decision(self, point: Floats) -> bool:
        return bool((self.lattice.rounded(point) == point).all()) and self.holds(point, FEASIBILITY)

    def _nearest_by_simplex(self, point: Floats) -> Floats | None:
        region, zeros = self.polyhedron, np.zeros(len(point) - 1)
        nearest = Milp(zeros, region, zeros > 0, zeros + 1).nearest(
            np.arange(len(zeros)), point[1:]
        )
        try:
            with self.budget.suspended():
                return self.point(nearest.solve(self.budget).x)
        except Infeasible:
            return None

    def _rebuild(self) -> None:
        self.version += 1
        self.polyhedron = first = self._first
        if self._cuts:
            cuts = np.array(list(self._cuts.values()))
            self.polyhedron = replace(
                first,
                matrix=sparse.vstack([first.matrix, sparse.csr_array(cuts[:, 1:])], format="csr"),
                row_lower=np.concatenate([first.row_lower, np.full(len(cuts), -np.inf)]),
                row_upper=np.concatenate([first.row_upper, -cuts[:, 0]]),
            )
        matrix, self._checked = self.polyhedron.matrix, self.polyhedron.for_check()
        self._rows = matrix.toarray() if math.prod(matrix.shape) <= _DENSE_NUMBERS else None
