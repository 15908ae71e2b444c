"""The maximum of some cuts over the region: its minimum is a proven lower bound."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.check.duality import without_rounding
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.master.projection import Projection
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, linear_program
from pyomo_sd.errors import NumericalError

FLAT_SLOPE = 1e-9
# HiGHS cannot use a cut with a steeper slope, as a chain of big-Ms gives where it is shut.
_STEEP, _STEP_PAST_STEEP = 1e11, 1e-9
_PINNED = 2**62
_LONG = 2000  # variables, with which one solve of a master can outlast a time limit
_NUMBERS = 2**23  # in the cuts that are kept


class CuttingPlanes:
    def __init__(self, region: Region, form: StandardForm, cuts: Floats | None) -> None:
        self.forgets = True
        self.seconds = 0.0  # an estimate of the time in projections, which is the same in every run
        self._curvature, self._cost_sizes = form.curvature, np.abs(form.first_cost)
        self._region = region
        self._size = len(region.polyhedron.lower)
        self.cuts = np.empty((0, 1 + self._size)) if cuts is None else np.array(cuts, order="C")
        self._last_use, self._has_steep = (
            np.arange(len(self.cuts)),
            bool(_are_steep(self.cuts).any()),
        )
        self._projection: Projection | None = None
        self._clock = len(self.cuts)
        self._program: LinearProgram | None = None
        self._version = region.version
        self._loaded = 0

    def add(self, cut: Floats) -> None:
        """A slope that is what rounding leaves of its variable's cost is taken for flat."""
        self._clock += 1
        self.cuts = np.concatenate([self.cuts, without_rounding(cut, self._cost_sizes)[None]])
        self._has_steep = self._has_steep or bool(_are_steep(cut[None])[0])
        self._last_use = np.concatenate([self._last_use, [self._clock]])

    def minimum(self) -> tuple[float, Floats]:
        """The least value and its point; or minus infinity, and a direction `(0, d)` of descent."""
        program = self._current_program()
        verdict = (
            program.solve_within(self._region.budget) if self._size > _LONG else program.solve()
        )
        if verdict == "infeasible":
            raise Infeasible
        if verdict == "unbounded":
            return -math.inf, self._descent_direction()
        if (found := program.certify(needs_solution=False)).lower == math.inf:
            raise Infeasible
        value, point = found.lower, self._region.point(found.x)
        self._note_use(np.flatnonzero(found.duals[len(found.duals) - len(self.cuts) :]))
        self._prune(program)
        return value, point

    def pin_bounding_cuts(self) -> None:
        """Keep for good the cuts that now prove the minimum, so that it stays finite."""
        self._last_use = np.where(self._last_use == _PINNED, self._clock, self._last_use)
        self._clock += 1
        self.minimum()
        self._last_use[self._last_use == self._clock] = _PINNED

    def minimum_within(self, box: Box) -> tuple[float, Floats] | None:
        """As `minimum`, under narrower bounds. None if they leave nothing."""
        program, region = self._current_program(), self._region.polyhedron
        program.set_bounds(*box)
        try:
            return self.minimum()
        except Infeasible:
            return None
        finally:
            program.set_bounds(region.lower, region.upper)

    def integer_minimum(self, gap: float) -> tuple[float, Floats]:
        """A bound on the least value at any decision, and a decision within `gap` of it."""
        region = self._region.polyhedron
        cuts = self.cuts[~_are_steep(self.cuts)]
        heights = np.full((len(cuts), 1), -1.0)
        epigraph = Polyhedron(
            lower=np.append(region.lower, -np.inf),
            upper=np.append(region.upper, np.inf),
            matrix=sparse.block_array(
                [[region.matrix, None], [cuts[:, 1:], heights]], format="csr"
            ),
            row_lower=np.append(region.row_lower, np.inf * heights),
            row_upper=np.append(region.row_upper, -cuts[:, 0]),
        )
        found = self._region.lattice.minimize(np.append(np.zeros(self._size), 1.0), epigraph, gap)
        if found is None:
            raise Infeasible
        return found[0], self._region.lattice.rounded(self._region.point(found[1]))

    def project(self, point: Floats, level: float) -> Floats | None:
        """The nearest point at which no cut exceeds the level, or None."""
        if self._projection is None or self._projection.version != self._region.version:
            self._projection = Projection(self._region)
        self.seconds += self._projection.seconds(self.cuts)
        if (found := self._projection.nearest(point, self.cuts, level)) is None:
            return None
        self._note_use(found[1])
        return found[0]

    @property
    def are_all_steep(self) -> bool:
        return self._has_steep and bool(_are_steep(self.cuts).all())

    def past_steep_cuts(self, point: Floats, level: float) -> Floats:
        """The point, moved below the level of any cut that is too steep for a solver to see."""
        for cut in self.cuts[_are_steep(self.cuts)] if self._has_steep else ():
            if (excess := cut @ point - level) > 0:
                slope = float(np.linalg.norm(cut[1:]))
                length = max(2 * excess / slope, _STEP_PAST_STEEP)
                point = self._region.point(point[1:] - length / slope * cut[1:])
        return point

    def _note_use(self, used: Ints) -> None:
        self._last_use[used] = np.maximum(self._last_use[used], self._clock)

    def _prune(self, program: LinearProgram) -> None:
        """Forget the cuts unused for longest. Those that prove the bound were just used."""
        room = min(2 * self._size + 50, max(_NUMBERS // self._size, 20)) + int(
            (self._last_use == _PINNED).sum()
        )
        if self.forgets and len(self.cuts) > 1.25 * room:
            stale = np.flatnonzero(self._last_use < np.sort(self._last_use)[-room])
            region_rows = len(self._region.polyhedron.row_lower)
            program.delete_rows(region_rows + stale)
            if self._projection is not None:
                self._projection.forget(stale)
            self.cuts = np.delete(self.cuts, stale, axis=0)
            self._last_use = np.delete(self._last_use, stale)
            self._loaded = len(self.cuts)

    def _current_program(self) -> LinearProgram:
        if self._program is None or self._version != self._region.version:
            self._program = _epigraph(self._region.polyhedron)
            self._version, self._loaded = self._region.version, 0
        _add_cuts(self._program, self.cuts[self._loaded :])
        self._loaded = len(self.cuts)
        return self._program

    def _descent_direction(self) -> Floats:
        """One without curvature if there is any, since only those can be endless."""
        if self._curvature is not None:
            slope, direction = self._steepest(self._curvature[1:, 1:])
            if slope < -FLAT_SLOPE:
                return direction
        return self._steepest(np.empty((0, self._size)))[1]

    def _steepest(self, normals: Floats) -> tuple[float, Floats]:
        """Among the directions that are at right angles to these."""
        program = _epigraph(self._region.polyhedron.recession_cone(radius=1.0))
        _add_cuts(program, self.cuts * (np.arange(1 + self._size) > 0))
        zeros = np.zeros(len(normals))
        program.add_rows(np.column_stack([normals, zeros]), zeros, zeros)
        if program.solve() != "optimal":
            raise NumericalError("A master problem could not be solved reliably.")
        found = program.optimum()
        return found.upper, np.concatenate([[0.0], found.x[:-1]])


def _epigraph(region: Polyhedron) -> LinearProgram:
    """Minimises one more variable, which the cuts will hold up."""
    extended = replace(
        region,
        lower=np.append(region.lower, -np.inf),
        upper=np.append(region.upper, np.inf),
    )
    return linear_program(np.append(np.zeros(len(region.lower)), 1.0), extended)


def _add_cuts(program: LinearProgram, cuts: Floats) -> None:
    if len(cuts):
        rows, limits = np.column_stack([cuts[:, 1:], np.full(len(cuts), -1.0)]), -cuts[:, 0]
        is_steep = _are_steep(cuts)
        rows[is_steep], limits[is_steep] = 0.0, np.inf
        program.add_rows(rows, np.full(len(cuts), -np.inf), limits)


def _are_steep(cuts: Floats) -> Flags:
    return np.asarray(np.abs(cuts[:, 1:]).max(axis=1, initial=0.0) > _STEEP)
