"""A stage's program by HiGHS: for large stages, unbounded ones, and those that the kernel fails."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.stagewise.layout import (
    INFEASIBLE,
    INTERCEPT,
    OPTIMAL,
    SIDES,
    SLOPES,
    UNBOUNDED,
    WEIGHT,
    Answers,
    Jobs,
)
from pyomo_sd.engine.solvers.linear_program import Certificate, LinearProgram
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import (
    Infeasible,
    Polyhedron,
    linear_program,
)
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.sddp.graph.stage import StageLp
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.runtime.budget import Budget


def stage_problem(
    lp: StageLp, cuts: Cuts, node: int, state: Floats, outcome: Floats
) -> tuple[Floats, Polyhedron]:
    """The costs and constraints, with a last column for the cost-to-go and a row for each cut."""
    values, own, columns = lp.values_in(outcome), cuts.of(node), len(lp.lower) + 1
    column = lp.column - 1 - lp.incoming
    is_cost, is_matrix = (column >= 0) & (lp.row == lp.rows), (column >= 0) & (lp.row < lp.rows)
    cut_rows = lp.rows + np.arange(len(own)).repeat(len(lp.state) + 1)
    cut_columns = np.tile(np.append(lp.state, columns - 1), len(own))
    entries = np.append(values[is_matrix], np.column_stack([-own[:, SLOPES:], own[:, WEIGHT]]))
    places = np.append(lp.row[is_matrix], cut_rows), np.append(column[is_matrix], cut_columns)
    region = Polyhedron(
        np.append(lp.lower, cuts.tables.floor[node]),
        np.append(lp.upper, np.inf),
        sparse.csr_array((entries, places), (lp.rows + len(own), columns)),
        *_sides(lp, own, values, state),
    )
    cost = np.bincount(column[is_cost], values[is_cost], columns - 1)
    return np.append(cost, 1.0), region


def _link(lp: StageLp, values: Floats, state: Floats) -> Floats:
    """What the constants and the incoming state add to each row, and last to the cost."""
    point = np.concatenate([[1.0], state, np.zeros(len(lp.lower))])
    return np.bincount(lp.row, values * point[lp.column], lp.rows + 1).astype(float)


def _sides(lp: StageLp, cuts: Floats, values: Floats, state: Floats) -> tuple[Floats, ...]:
    """The rows' limits, and the size of the terms in those."""
    link, sizes = _link(lp, values, state)[:-1], _link(lp, np.abs(values), np.abs(state))[:-1]
    lower = np.append(lp.row_lower - link, cuts[:, INTERCEPT])
    upper = np.append(lp.row_upper - link, np.full(len(cuts), np.inf))
    return lower, upper, np.append(sizes, np.zeros(len(cuts)))


class ByHighs:
    """It solves jobs in turn, warm while only their right-hand sides differ."""

    def __init__(
        self, lp: StageLp, cuts: Cuts, budget: Budget, is_integer: bool, radius: float
    ) -> None:
        self._lp, self._cuts, self._budget = lp, cuts, budget
        self._is_integer, self._radius = is_integer, radius
        self._warm: tuple[int, Floats, Polyhedron, LinearProgram] | None = None

    def solve(self, jobs: Jobs, job: int, answers: Answers) -> None:
        self._budget.check()
        lp, state, outcome = self._lp, jobs.states[jobs.state[job]], jobs.outcome[job]
        node, decides = int(jobs.target[outcome]), len(answers.solution) > 0
        values = lp.values_in(jobs.outcomes[outcome])
        link = _link(lp, values, state)
        if self._warm and self._warm[0] == node:
            _, cost, region, program = self._warm
            lower, upper, sizes = _sides(lp, self._cuts.of(node), values, state)
            region = replace(region, row_lower=lower, row_upper=upper, side_sizes=sizes)
            program.set_row_bounds(lower, upper, sizes)
        else:
            cost, region = stage_problem(lp, self._cuts, node, state, jobs.outcomes[outcome])
            program = linear_program(cost, region)
            if not decides and lp.arrays.varies == SIDES:
                self._warm = node, cost, region, program
        status, region, found = self._relaxation(cost, region, program)
        value, x = found.lower, found.x
        factors = np.append(-found.duals[: lp.rows], status != INFEASIBLE)
        slopes = np.bincount(lp.column, values * factors[lp.row], 1 + lp.incoming)
        answers.slope[job] = slopes[1 : 1 + lp.incoming]
        if status != INFEASIBLE and self._is_integer:
            status, value, x = self._integral(cost, region, status)
        answers.status[job], answers.value[job] = status, value
        if status != INFEASIBLE:
            answers.value[job] += link[-1]
            answers.cost[job] = cost[:-1] @ x[:-1] + link[-1]
            if decides:
                answers.solution[job] = np.clip(x[:-1], lp.lower, lp.upper)

    def _relaxation(
        self, cost: Floats, region: Polyhedron, program: LinearProgram
    ) -> tuple[int, Polyhedron, Certificate]:
        """The status, and what proves it: a ray if infeasible, and a boxed optimum if unbounded."""
        if (verdict := program.solve()) == "optimal" and (
            found := program.optimum()
        ).upper < np.inf:
            return OPTIMAL, region, found
        if ray := program.farkas:
            return INFEASIBLE, region, Certificate(ray.value, np.inf, cost, ray.duals, ray.reduced)
        for radius in self._radius * 30.0 ** np.arange(5) if verdict == "unbounded" else ():
            boxed = _within(region, radius)
            if (program := linear_program(cost, boxed)).solve() == "optimal":
                return UNBOUNDED, boxed, program.optimum()
        raise NumericalError("A stage's program could not be solved reliably.")

    def _integral(self, cost: Floats, region: Polyhedron, status: int) -> tuple[int, float, Floats]:
        spacing = np.append(self._lp.spacing, 0.0)
        units = 1 / np.where(spacing > 0, spacing, 1.0)
        try:
            found = Milp(cost, region, spacing > 0, units, 1.0, True).solve(self._budget)
        except Infeasible:
            return INFEASIBLE, 0.0, cost
        return status, found.lower, found.x


def _within(region: Polyhedron, radius: float) -> Polyhedron:
    """Missing bounds are set this far out, but not those of the cost-to-go."""
    centre, reach = np.clip(0.0, region.lower, region.upper), np.full(len(region.lower), radius)
    reach[-1] = np.inf
    return replace(
        region,
        lower=np.where(np.isfinite(region.lower), region.lower, centre - reach),
        upper=np.where(np.isfinite(region.upper), region.upper, centre + reach),
    )
