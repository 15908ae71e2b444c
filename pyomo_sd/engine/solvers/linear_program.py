"""A linear program whose verdicts, bounds and solutions have all passed the check."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.check.constraints import Constraints, recession
from pyomo_sd.engine.check.duality import DualBound, dual_bound, farkas_proof, without_noise
from pyomo_sd.engine.check.feasibility import Checked, checked
from pyomo_sd.engine.kernel.state import FEASIBILITY, NOISE, ROUNDING
from pyomo_sd.engine.solvers.highs import HighsProgram, Verdict
from pyomo_sd.engine.solvers.refinement import Iterate, refinements
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.budget import Budget

# A bound this close to a solution's cost, as a share of it, is not worth refining; or is tight.
_CLOSE, _TIGHT = 1e-9, 1e-8
_CHEAP_TO_REFINE = 200  # rows
_UNRELIABLE = "A linear program could not be solved reliably."


class Certificate(NamedTuple):
    """`lower <= optimum <= upper`, where `upper` is the cost of `x`, and the duals prove `lower`.

    `upper` is infinite if `x` was not shown to be feasible. `lower` is infinite if nothing is.
    """

    lower: float
    upper: float
    x: Floats
    duals: Floats
    reduced: Floats
    is_tight: bool = True  # whether the two bounds agree, so that either can stand for the optimum


class LinearProgram(HighsProgram):
    """HiGHS proposes, and the check decides. `solve` gives a verdict, and `certify` the numbers.

    After the verdict `infeasible`, `farkas` holds the proof, unless two limits simply cross.
    """

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        super().__init__(cost, lower, upper)
        self.constraints = Constraints(lower, upper)
        self.farkas: DualBound | None = None
        self._attempts: Iterator[Verdict] = iter(())

    def add_rows(
        self,
        matrix: sparse.csr_array | Floats,
        lower: Floats,
        upper: Floats,
        side_sizes: Floats | float = 0.0,
    ) -> None:
        super().add_rows(matrix, lower, upper)
        self.constraints.add_rows(matrix, lower, upper, side_sizes)

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        self.constraints.delete_rows(rows)

    def set_row_bounds(
        self, lower: Floats, upper: Floats, side_sizes: Floats | float = 0.0
    ) -> None:
        """Of the first rows."""
        own, rows = self.constraints, slice(len(lower))
        changed = np.flatnonzero((own.row_lower[rows] != lower) | (own.row_upper[rows] != upper))
        self.set_some_row_bounds(changed, lower[changed], upper[changed])
        own.row_lower[rows], own.row_upper[rows], own.side_sizes[rows] = lower, upper, side_sizes

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        super().set_bounds(lower, upper)
        self.constraints.lower[: len(lower)], self.constraints.upper[: len(upper)] = lower, upper

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        super().set_coefficients(rows, columns, values)
        self.constraints.set_coefficients(rows, columns, values)

    def solve(self, presolve: bool = False) -> Verdict:
        """The first of HiGHS's verdicts that is `optimal`, or has a proof."""
        self._attempts, self.farkas = self.verdicts(presolve), None
        for verdict in self._attempts:
            is_proven = self._is_infeasible if verdict == "infeasible" else self._is_unbounded
            if verdict == "optimal" or is_proven():
                return verdict
        if not self.was_stopped and self._is_infeasible():
            return "infeasible"
        raise NumericalError(_UNRELIABLE)

    def solve_within(self, budget: Budget, presolve: bool = False) -> Verdict:
        """For a program that is solved many times. Raises `Stopped` if time runs out."""
        self.limit_time(budget.allowed)
        try:
            return self.solve(presolve)
        except NumericalError:
            budget.check()
            raise

    def certify(self, needs_solution: bool = True) -> Certificate:
        """After the verdict `optimal`: the best that passes the check, refined if need be."""
        bound = DualBound(-math.inf, np.empty(0), np.empty(0), 0.0)
        solution, cost = Checked(np.empty(0), math.inf), math.inf
        # A decision that is off in its 13th digit can miss a whole unit of an integer recourse.
        tolerance = NOISE if len(self.constraints.row_lower) <= _CHEAP_TO_REFINE else ROUNDING
        for x, duals in self._iterates():
            if x is None:
                self.farkas = self.farkas or farkas_proof(self.constraints, duals)
                proof, tolerance = self.farkas, FEASIBILITY
                if proof and not (needs_solution and proof.value <= FEASIBILITY * proof.size):
                    break
                continue
            own = checked(self.constraints, x) if needs_solution else Checked(x, 0.0)
            value, size = float(self.cost @ own.x), float(np.abs(self.cost) @ np.abs(own.x))
            if (max(own.error, NOISE), value) < (max(solution.error, NOISE), cost):
                solution, cost = own, value
            least = cost - _CLOSE * abs(cost) - ROUNDING * size
            bound = self._best_bound(bound, duals, least)
            if (
                solution.error <= tolerance
                and bound.value >= least - NOISE * bound.size > -math.inf
            ):
                break
            tolerance = max(tolerance, ROUNDING)
        if self.farkas and not (needs_solution and solution.error <= FEASIBILITY):
            return Certificate(math.inf, math.inf, solution.x, *self.farkas[1:3])
        if bound.value == -math.inf:
            raise NumericalError(_UNRELIABLE)
        upper = cost if needs_solution and solution.error <= FEASIBILITY else math.inf
        is_tight = upper - bound.value <= _TIGHT * abs(bound.value) + ROUNDING * bound.size
        return Certificate(bound.value, upper, solution.x, bound.duals, bound.reduced, is_tight)

    def optimum(self) -> Certificate:
        """As `certify`, for a caller that needs a feasible solution or a proof that none is."""
        found = self.certify()
        if found.lower < found.upper == math.inf:
            raise NumericalError(_UNRELIABLE)
        return found

    def elastic(self) -> "LinearProgram":
        """The program that minimises the rows' violation."""
        own, rows = self.constraints, len(self.constraints.row_lower)
        identity, ones = sparse.eye_array(rows), np.ones(2 * rows)
        bounds = np.append(own.lower, 0 * ones), np.append(own.upper, np.inf * ones)
        elastic = LinearProgram(np.append(np.zeros(len(own.lower)), ones), *bounds)
        matrix = sparse.hstack([own.matrix, identity, -identity], format="csr")
        elastic.add_rows(matrix, own.row_lower, own.row_upper, own.side_sizes)
        return elastic

    def _best_bound(self, known: DualBound, duals: Floats, wanted: float) -> DualBound:
        found = dual_bound(self.cost, self.constraints, duals)
        if found.value < wanted:
            cleaned = dual_bound(self.cost, self.constraints, without_noise(duals))
            found = cleaned if cleaned.value > found.value else found
        return found if found.value >= known.value else known

    def _iterates(self) -> Iterator[Iterate]:
        """HiGHS's optimum and its refinements, and then those of each other way to solve."""
        verdict: Verdict | None = "optimal"
        while verdict:
            if verdict == "optimal":
                yield (found := Iterate(*self.primal_and_duals()))
                yield from refinements(
                    self.cost, self.constraints, found, self.basis(), self.seconds_left
                )
            elif (ray := self.dual_ray()) is not None:
                yield Iterate(None, ray)
            verdict = next(self._attempts, None)

    def _is_infeasible(self) -> bool:
        own = self.constraints
        if (own.lower > own.upper).any() or (own.row_lower > own.row_upper).any():
            return True
        if (ray := self.dual_ray()) is not None:
            self.farkas = farkas_proof(own, ray)
        return bool(self.farkas) or self._has_least_violation()

    def _has_least_violation(self) -> bool:
        """HiGHS does not always give a ray. The duals of the rows' least violation are one."""
        own, elastic = self.constraints, self.elastic()
        elastic.limit_time(self.seconds_left)
        elastic._attempts = elastic.verdicts()
        if next(elastic._attempts, None) == "optimal":
            for _, duals in elastic._iterates():
                if (proof := farkas_proof(own, duals)) is not None:
                    self.farkas = proof
                    return True
        return False

    def _is_unbounded(self) -> bool:
        """Whether the cost falls along a direction that meets every constraint."""
        own = self.constraints
        cone = Constraints(*recession(own.lower, own.upper))
        cone.add_rows(own.matrix, *recession(own.row_lower, own.row_upper))

        def is_descent(ray: Floats) -> bool:
            direction, error = checked(cone, ray)
            size = np.abs(self.cost) @ np.abs(direction)
            return bool(error <= FEASIBILITY and self.cost @ direction < -FEASIBILITY * size)

        if (ray := self.primal_ray()) is not None and is_descent(ray):
            return True
        steepest = LinearProgram(self.cost, np.maximum(cone.lower, -1), np.minimum(cone.upper, 1))
        steepest.add_rows(cone.matrix, cone.row_lower, cone.row_upper)
        return steepest.solve() == "optimal" and is_descent(steepest.certify().x)
