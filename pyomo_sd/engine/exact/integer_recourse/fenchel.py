"""Fenchel decomposition (Ntaimo, 2013), as Venkatachalam and Ntaimo use it for binary recourse.

A Fenchel cut separates an outcome's fractional solution from the convex hull of the whole
solutions of both stages. So it holds at every decision, and stays in that outcome's linear
program, whose duals then give a stronger Benders cut. Its normal points to the nearest point of
the hull of the solutions seen so far. An integer solve gives its limit, and one more solution.
"""

import contextlib
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.first_stage_copies import joint_form
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import ROUNDING
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded, linear_program

_ROUNDS, _SEPARATION_STEPS = 5, 30
# A cut is taken once it reaches this share of the distance to the known solutions' hull.
_DEEP = 0.5
_WHOLE, _NEAR, _SAFETY = 1e-6, 1e-5, 1e-9


class Subproblem:
    """One outcome's linear program in both stages' variables. Its first rows fix the decision."""

    def __init__(self, joint: RecourseForm, outcome: Floats, size: int) -> None:
        cost, region = joint.recourse_at(outcome)
        moves = outcome.copy()
        moves[joint.varying.entries] = 0.0
        rhs = joint.linking @ np.ones(1) + np.bincount(
            joint.entry_row, moves, len(region.row_lower)
        )
        matrix = sparse.vstack([sparse.eye_array(size, len(cost)), region.matrix], format="csr")
        lower, upper = (
            np.append(np.zeros(size), own + rhs) for own in (region.row_lower, region.row_upper)
        )
        self.program = linear_program(
            cost, replace(region, matrix=matrix, row_lower=lower, row_upper=upper)
        )
        self.solutions = np.empty((0, len(cost)))  # whole ones

    def solve(self, point: Floats) -> tuple[Floats, Floats] | None:
        """The Benders cut and the solution at a decision."""
        self.program.set_row_bounds(point[1:], point[1:])
        if self.program.solve() != "optimal":
            return None
        if (found := self.program.certify(needs_solution=False)).lower == np.inf:
            return None
        slopes = found.duals[: len(point) - 1]
        return np.append(found.lower - slopes @ point[1:], slopes), found.x

    def way_to_hull(self, z: Floats, rays: Floats) -> Floats:
        """From `z` to the nearest point of the solutions' hull, plus any multiple of the rays."""
        columns = np.vstack([self.solutions - z, rays]).T
        is_solution = np.arange(columns.shape[1]) < len(self.solutions)
        wanted = np.append(np.zeros(len(z)), 1.0)
        shares = nnls(np.vstack([columns, is_solution]), wanted, maxiter=30 * len(is_solution))[0]
        return np.asarray(columns @ shares / shares[is_solution].sum())


class FenchelCuts:
    """It remembers each outcome's Fenchel cuts, and the whole solutions that led to them."""

    def __init__(self, context: Context, deviations: Floats) -> None:
        self._context, self._deviations = context, deviations
        size = len(context.form.first.lower)
        joint = joint_form(context.form, context.region.polyhedron, np.zeros(size))
        signs = np.where(context.form.entry_column > 0, -1.0, 1.0)
        outcomes = np.hstack([deviations * signs, np.zeros((len(deviations), size))])
        self._subproblems = [Subproblem(joint, outcome, size) for outcome in outcomes]
        outcomes[:, joint.varying.cost_entry] = 0.0
        self._outcomes, self._joint = outcomes, joint
        self._oracle = Oracle(_with_any_costs(joint), context.run, uses_highs=False)
        self._columns = np.arange(len(joint.spacing), dtype=np.uint32)
        self._has_no_end = np.isinf([joint.recourse.upper, joint.recourse.lower])
        identity = np.eye(len(self._columns))
        self._rays = np.vstack([identity[self._has_no_end[0]], -identity[self._has_no_end[1]]])

    def benders_cuts(self, point: Floats) -> Floats:
        """One for each outcome's recourse cost, after a few rounds of Fenchel cuts there."""
        oracle, deviations = self._context.oracle, self._deviations
        cuts = oracle.duality.cuts(oracle.solve(point, deviations)[1], deviations)
        active = list(range(len(deviations)))
        with contextlib.suppress(Infeasible, Unbounded):  # the cuts so far stand
            for round_ in range(_ROUNDS + 1):
                fractional = {}
                for outcome in active:
                    if found := self._subproblems[outcome].solve(point):
                        cuts[outcome] = found[0]
                        if self._is_fractional(found[1]):
                            fractional[outcome] = found[1]
                active = self._separate(fractional) if round_ < _ROUNDS else []
        return cuts

    def _is_fractional(self, z: Floats) -> bool:
        is_integer = self._joint.spacing > 0
        steps = z[is_integer] / self._joint.spacing[is_integer]
        return bool((np.abs(steps - steps.round()) > _WHOLE).any())

    def _separate(self, fractional: dict[int, Floats]) -> list[int]:
        """Add a Fenchel cut for each of these solutions. Returns the outcomes that got one."""
        served = []
        for step in range(_SEPARATION_STEPS):
            ways = {own: self._way_to_hull(own, z) for own, z in fractional.items()}
            ways = {own: way for own, way in ways.items() if np.linalg.norm(way) > _NEAR}
            if not ways:
                break
            given, fractional = fractional, {}
            normals = np.array([way / np.linalg.norm(way) for way in ways.values()])
            normals[np.abs(normals) < ROUNDING] = 0.0  # as a cost, noise would fail the check
            asked = np.hstack([self._outcomes[list(ways)], normals])
            limits, solutions = self._oracle.levels(np.ones(1), asked, self._columns)
            for own, normal, limit, solution in zip(ways, normals, limits, solutions, strict=True):
                if not np.isfinite(limit):
                    continue
                subproblem, depth = self._subproblems[own], limit - normal @ given[own]
                subproblem.solutions = np.vstack([subproblem.solutions, solution])
                share = _DEEP if step + 1 < _SEPARATION_STEPS else 0.0
                if depth > max(share * normal @ ways[own], _NEAR):
                    floor = np.array([limit - _SAFETY * (1 + abs(limit))])
                    subproblem.program.add_rows(normal[None], floor, np.array([np.inf]))
                    served.append(own)
                else:
                    fractional[own] = given[own]
        return served

    def _way_to_hull(self, outcome: int, z: Floats) -> Floats:
        """Its signs keep the integer solve bounded."""
        subproblem = self._subproblems[outcome]
        way = subproblem.way_to_hull(z, self._rays) if len(subproblem.solutions) else 1 + 0 * z
        return np.clip(way, *np.where(self._has_no_end, 0.0, [[-np.inf], [np.inf]]))


def _with_any_costs(form: RecourseForm) -> RecourseForm:
    """Each variable's cost is one more random entry. The earlier cost entries must be zero."""
    columns = np.arange(len(form.recourse_cost), dtype=np.uint32)
    varying = form.varying._replace(cost_entry=len(form.entry_row) + columns, cost_column=columns)
    rows, mean = np.append(form.entry_row, 0 * columns), form.mean_outcome.copy()
    mean[form.varying.cost_entry] = 0.0
    return replace(
        form,
        recourse_cost=0 * form.recourse_cost,
        entry_row=rows,
        entry_column=0 * rows,
        varying=varying,
        mean_outcome=np.append(mean, 0.0 * columns),
    )
