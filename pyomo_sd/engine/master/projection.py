"""The nearest point of a level set of the cuts: the level method's next trial."""

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.projection.active_set import empty_active_set
from pyomo_sd.engine.kernel.projection.dual_method import EMPTY, FOUND, Rows, project_onto_level
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.solvers.quadratic import project, suits_active_sets

# The active-set method takes time in the square of the variables for each constraint that joins.
# With more variables, it takes over only once many rows are seen to bind.
_MOST_VARIABLES = 300
# Estimates in seconds: of a projection, and of each number in it.
_BY_LIBRARY, _BY_KERNEL = (3e-4, 5e-8), (1e-4, 1e-8)


class Projection:
    """Onto the level sets of one changing list of cuts, in one version of the region."""

    def __init__(self, region: Region) -> None:
        self.version, self._region = region.version, region
        own = region.polyhedron
        self._first_cut = len(own.lower) + len(own.row_lower)  # among the constraints
        self._multipliers = np.empty(0)
        self._rows: Rows | None = None
        self._active = empty_active_set(0)
        if 0 < len(own.lower) <= _MOST_VARIABLES:
            self._use_kernel()

    def seconds(self, cuts: Floats) -> float:
        """An estimate of the time that one takes, which is the same in every run."""
        fixed, each = _BY_LIBRARY if self._rows is None else _BY_KERNEL
        return float(fixed + each * (cuts.size + 30 * self._region.polyhedron.matrix.nnz))

    def nearest(self, point: Floats, cuts: Floats, level: float) -> tuple[Floats, Ints] | None:
        """The point, and the cuts that bind there. None if the level set is (nearly) empty."""
        if self._rows is not None and len(cuts):
            active, trial = self._active, point.copy()
            verdict = project_onto_level(self._rows, cuts, level, active, trial)
            if verdict == FOUND:
                binding = active.members[: active.size[0]] - self._first_cut
                return self._region.point(trial[1:]), binding[binding >= 0]
            if verdict == EMPTY:
                return None
            self._active = empty_active_set(len(point) - 1)
        return self._by_library(point, cuts, level)

    def forget(self, stale: Ints) -> None:
        """These cuts, in rising order, have left the list."""
        stale, active = self._first_cut + stale, self._active
        self._multipliers = np.delete(self._multipliers, stale[stale < len(self._multipliers)])
        members = active.members[: active.size[0]]
        if np.isin(members, stale).any():
            active.size[0] = 0
        members -= np.searchsorted(stale, members)

    def _use_kernel(self) -> None:
        self._rows = _rows_of(self._region)
        self._active = empty_active_set(len(self._region.polyhedron.lower))

    def _by_library(self, point: Floats, cuts: Floats, level: float) -> tuple[Floats, Ints] | None:
        norms = np.maximum(np.linalg.norm(cuts[:, 1:], axis=1), 1e-12)
        rows, limits = cuts[:, 1:] / norms[:, None], (level - cuts[:, 0]) / norms
        constraints = self._region.constraints(rows, limits)
        guess = np.zeros(len(constraints.upper))
        guess[: len(self._multipliers)] = self._multipliers
        # Where mostly cuts bind, Newton's method stalls only once the level set is all but empty.
        # The next projection then starts afresh, and does not give up.
        by_rows, by_cuts = np.split(guess, [len(point) - 1, self._first_cut])[1:]
        may_give_up = bool(np.count_nonzero(by_cuts) > np.count_nonzero(by_rows))
        if (found := project(point[1:], constraints, guess, may_give_up)) is None:
            self._multipliers = np.empty(0)
            return None
        self._multipliers = found.multipliers
        if (
            self._rows is None
            and len(found.x)
            and suits_active_sets(len(found.x), found.multipliers)
        ):
            self._use_kernel()
        return self._region.point(found.x), np.flatnonzero(found.multipliers[self._first_cut :])


def _rows_of(region: Region) -> Rows:
    """Its columns are those of a point, and so begin with the constant's."""
    own, size = region.polyhedron, len(region.polyhedron.lower)
    matrix: sparse.csr_array = own.matrix
    owners = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    norms = np.sqrt(np.bincount(owners, matrix.data**2, matrix.shape[0]))
    return Rows(
        np.append(np.arange(size), size + matrix.indptr).astype(np.uint32),
        1 + np.append(np.arange(size), matrix.indices).astype(np.uint32),
        np.append(np.ones(size), matrix.data),
        np.append(own.lower, own.row_lower),
        np.append(own.upper, own.row_upper),
        np.append(np.ones(size), np.maximum(norms, 1e-12)),
    )
