"""A linear or integer program that HiGHS solves in one piece."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.check.crossing import uncrossed
from pyomo_sd.engine.kernel.state import FEASIBILITY, ROUNDING
from pyomo_sd.engine.solvers.lattice import Enough, Guide, Lattice, has_big_m
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, Unbounded, linear_program
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.budget import Budget, Stopped

FINEST_INTEGER_GAP = 1e-8  # HiGHS's tolerances allow no finer one
# In nonzeros. A smaller program is solved before presolve, or a look at the clock, would pay.
_LARGE = 3000


class Optimum(NamedTuple):
    """`lower <= optimum <= value`, which is the cost of `x`."""

    lower: float
    value: float
    x: Floats
    duals: Floats | None = None  # of a linear program


class Unfinished(Stopped):
    """With the bound and the solution that were known by then."""

    lower: float = -math.inf
    x: Floats | None = None


@dataclass(frozen=True)
class Milp:
    """`min cost . x`. A variable is `integer` once it is multiplied by its unit."""

    cost: Floats
    region: Polyhedron
    integer: Flags
    units: Floats
    # The costs are multiplied by this for HiGHS, so that no scenario's are lost in its tolerance.
    zoom: float = 1.0
    needs_fine_tolerances: bool = False  # whether integer solves need the masters' fine tolerances

    def fixing(self, columns: Ints | slice, values: Floats) -> "Milp":
        lower, upper = self.region.lower.copy(), self.region.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, region=replace(self.region, lower=lower, upper=upper))

    def loosened(self, slack: float) -> "Milp":
        own = self.region
        wider = replace(own, row_lower=own.row_lower - slack, row_upper=own.row_upper + slack)
        return replace(self, region=wider)

    def relaxed(self) -> "Milp":
        return replace(self, integer=np.zeros_like(self.integer))

    def extended(self, cost: Floats, added: Polyhedron, integer: Flags | None = None) -> "Milp":
        """With more columns and rows. `cost` and the added matrix span all the columns."""
        own, count = self.region, len(added.lower)
        padded = sparse.hstack([own.matrix, sparse.csr_array((len(own.row_lower), count))])
        region = Polyhedron(
            np.append(own.lower, added.lower),
            np.append(own.upper, added.upper),
            sparse.vstack([padded, added.matrix], format="csr"),
            np.append(own.row_lower, added.row_lower),
            np.append(own.row_upper, added.row_upper),
            np.concatenate([np.zeros(len(one.row_lower)) + one.side_sizes for one in (own, added)]),
        )
        flags = np.append(self.integer, np.zeros(count, bool) if integer is None else integer)
        return Milp(cost, region, flags, np.append(self.units, np.ones(count)), self.zoom)

    def nearest(self, columns: Ints, target: Floats) -> "Milp":
        """The problem of coming closest to the target, in the sum of absolute differences."""
        count, size = len(columns), len(self.cost)
        picked = sparse.csr_array((np.ones(count), (np.arange(count), columns)), (count, size))
        identity, zeros = sparse.eye_array(count), np.zeros(2 * count)
        matrix = sparse.hstack([picked, identity, -identity], format="csr")
        added = Polyhedron(zeros, zeros + np.inf, matrix, target, target)
        return self.extended(np.append(np.zeros(size), zeros + 1), added)

    def solve(self, budget: Budget, gap: Callable[[float], float] = lambda value: 0.0) -> Optimum:
        """To the gap that is allowed beside a value, as far as the check confirms it.

        Raises `Infeasible` or `Unbounded`.
        """
        lattice = Lattice(self.integer, self.units, budget, is_master=self.needs_fine_tolerances)
        region = lattice.tightened(self.region)
        found = self._linear(region, budget)
        if not self.integer.any():
            return found
        for _ in range(2):  # the relaxation's value is only a guess at what the gap is beside
            allowed = max(gap(found.value), FINEST_INTEGER_GAP * abs(found.value))
            if found.duals is not None or found.value - found.lower > allowed:
                found = self._integral(lattice, region, 0.9 * allowed, found.lower)
        return found

    def search(self, budget: Budget, guide: Guide, gap: float) -> tuple[float, Floats | None]:
        """A bound and an unchecked solution, by the time that the guide or the budget stops it.

        The program must have an optimum. HiGHS leaves alone the nodes that are within `gap`.
        """
        if has_big_m(self.region.matrix):
            return -math.inf, None

        def is_enough(lower: float, upper: float, nodes: int) -> bool:
            return guide.is_enough(lower / self.zoom, upper / self.zoom, nodes)

        zoomed, cost = guide._replace(is_enough=is_enough), self.zoom * self.cost
        lattice = Lattice(self.integer, self.units, budget, self.needs_fine_tolerances, zoomed)
        region = lattice.tightened(self.region)
        try:
            bound, x = lattice.minimize(cost, region, self.zoom * gap) or (-math.inf, None)
        except (Enough, Stopped):
            bound, x = lattice.salvage(cost, region)
        return bound / self.zoom, x

    def with_integers_of(self, x: Floats, budget: Budget) -> Optimum | None:
        """The optimum with the integer variables at these values, rounded, if there is one."""
        fixed = np.flatnonzero(self.integer)
        whole = np.round(x[fixed] * self.units[fixed]) / self.units[fixed]
        try:
            return self.fixing(fixed, whole).relaxed().solve(budget)
        except Infeasible:
            return None

    def confirmed(self, claim: float, budget: Budget) -> float:
        """As much of another solver's lower bound as a checked solve bears out in time."""
        if claim == -math.inf:
            return claim
        try:
            return min(claim, self.solve(budget, lambda value: max(value - claim, 0.0)).lower)
        except Stopped as stop:
            return min(claim, stop.lower) if isinstance(stop, Unfinished) else -math.inf

    def estimate(self, budget: Budget) -> Floats:
        """HiGHS's own solution, which nothing has checked."""
        return Lattice(self.integer, self.units, budget, is_master=False).estimate(
            self.cost, self.region
        )

    def _below(self, lower: float, x: Floats) -> float:
        """The lower bound, which may pass the cost of `x` only by a share of that cost's terms."""
        terms = float(np.abs(self.cost) @ np.abs(x))
        return uncrossed(lower, float(self.cost @ x), FEASIBILITY * terms + ROUNDING)

    def _linear(self, region: Polyhedron, budget: Budget) -> Optimum:
        budget.check()
        if (region.lower > region.upper).any() or (region.row_lower > region.row_upper).any():
            raise Infeasible
        program, is_large = (
            linear_program(self.zoom * self.cost, region),
            region.matrix.nnz > _LARGE,
        )
        if is_large:
            program.interrupt_when(lambda: budget.is_spent, budget.allowed)
        try:
            if (verdict := program.solve(presolve=is_large)) != "optimal":
                raise Infeasible if verdict == "infeasible" else Unbounded
            found = program.certify(False) if self.integer.any() else program.optimum()
        except NumericalError:
            budget.check()
            raise
        if found.lower == math.inf:
            raise Infeasible
        lower, value = found.lower / self.zoom, float(self.cost @ found.x)
        lower = lower if self.integer.any() else self._below(lower, found.x)
        return Optimum(lower, value, found.x, found.duals / self.zoom)

    def _integral(self, lattice: Lattice, region: Polyhedron, gap: float, lower: float) -> Optimum:
        cost = self.zoom * self.cost
        try:
            found = lattice.minimize(cost, region, self.zoom * gap)
        except Stopped as stop:
            unfinished = Unfinished(stop.status)
            bound, unfinished.x = lattice.salvage(cost, region)
            unfinished.lower = max(lower, bound / self.zoom)
            raise unfinished from None
        if found is None:
            raise Infeasible
        value = float(self.cost @ found[1])
        return Optimum(self._below(max(lower, found[0] / self.zoom), found[1]), value, found[1])
