"""Cuts for a stage with integer variables, from the Lagrangian dual of fixing its incoming state.

The state becomes a variable `z` with its own bounds and integrality. For any slopes `s`,
`min (cost - s . z) + s . x` is then a lower bound on the stage's value at every state `x`. The best
slopes make it exact where the state is binary.
"""

from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.stagewise.layout import (
    INFEASIBLE,
    INTERCEPT,
    OPTIMAL,
    SLOPES,
    WEIGHT,
    Jobs,
)
from pyomo_sd.engine.solvers.linear_program import LinearProgram
from pyomo_sd.methods.sddp.graph.stage import StageLp
from pyomo_sd.methods.sddp.policy.approximation import Approximation
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.subproblems import one_job

_CLOSE, _SEPARATED = 1e-9, 1e-5
# Among equally good slopes, this price on their change picks the nearest.
_PRICE_OF_CHANGE = 1e-5
_SEPARATING_STEPS = 100


class Lagrangian:
    def __init__(self, approximation: Approximation, stage: int, jobs: Jobs) -> None:
        self._own, self._stage, self._jobs = approximation, stage, jobs

    def ascend(
        self, job: int, value: float, slopes: Floats, goal: float, steps: int
    ) -> tuple[float, Floats]:
        """A cut at least as high as the given one. One step is the strengthened Benders cut."""
        if goal - value <= _CLOSE * (1 + abs(goal)):
            return value, slopes
        node = int(self._jobs.target[self._jobs.outcome[job]])
        lp, cuts = self._relaxation(job, True), self._own.cuts[self._stage]
        found = self._maximise(job, lp, cuts, node, slopes, goal, steps)
        return found if value < found[0] < np.inf else (value, slopes)

    def separate(self, job: int) -> tuple[float, Floats]:
        """A feasibility cut by its violation at the job's state, which is zero if there is none."""
        given = self._own.cuts[self._stage]
        cuts, level = Cuts(1, given.states, 0.0), np.zeros(self._jobs.states.shape[1])
        for cut in given.of(int(self._jobs.target[self._jobs.outcome[job]])):
            if not cut[WEIGHT]:
                cuts.forbid(0, cut[INTERCEPT], cut[SLOPES:])
        lp = self._relaxation(job, False)
        value, slopes = self._maximise(job, lp, cuts, 0, level, 1.0, _SEPARATING_STEPS)
        return (min(value, 1.0), slopes) if value > _SEPARATED else (0.0, level)

    def _maximise(
        self, job: int, lp: StageLp, cuts: Cuts, node: int, first: Floats, goal: float, steps: int
    ) -> tuple[float, Floats]:
        """Kelley's method on the dual function, which cannot exceed `goal`."""
        state, size = self._jobs.states[self._jobs.state[job]], len(first)
        best, slopes, model = (-np.inf, first), first, None
        for step in range(1, steps + 1):
            priced = one_job(np.empty(0), lp.value[lp.random] - slopes, node)
            answer = self._own.subproblems.decisions(lp, cuts, priced)
            if answer.status[0] == INFEASIBLE:  # at every state
                return np.inf, first
            value, rise = answer.value[0] + slopes @ state, state - answer.solution[0, :size]
            if answer.status[0] == OPTIMAL and value > best[0]:
                best = value, slopes
            if step == steps or goal - best[0] <= _CLOSE * (1 + abs(goal)):
                break
            model = model or _dual_model(lp.upper[:size] - lp.lower[:size], goal)
            limit = np.array([value - rise @ (slopes - first)])
            model.add_rows(np.concatenate([-rise, rise, [1.0]])[None], limit - np.inf, limit)
            model.solve()
            found = model.solution
            if found[-1] - best[0] <= 10 * _CLOSE * (1 + abs(goal)):
                break
            slopes = first + found[:size] - found[size:-1]
        return best

    def _relaxation(self, job: int, has_costs: bool) -> StageLp:
        """The job's program with `z` as its first own columns. Their costs are its outcome."""
        graph, outcome = self._own.graph, self._jobs.outcomes[self._jobs.outcome[job]]
        lp, before = graph.stages[self._stage].lp, graph.stages[self._stage - 1].lp
        values, size = lp.values_in(outcome) * (has_costs | (lp.row < lp.rows)), lp.incoming
        is_moved = (lp.row == lp.rows) & (lp.column > 0) & (lp.column <= size)
        costs = np.bincount(lp.column[is_moved] - 1, values[is_moved], size).astype(float)
        return replace(
            lp,
            incoming=0,
            row=np.append(np.full(size, lp.rows), lp.row[~is_moved]),
            column=np.append(1 + np.arange(size), lp.column[~is_moved]),
            value=np.append(costs, values[~is_moved]),
            random=np.arange(size),
            lower=np.append(before.lower[before.state], lp.lower),
            upper=np.append(before.upper[before.state], lp.upper),
            spacing=np.append(graph.spacings[self._stage], lp.spacing),
            state=lp.state + size,
        )


def _dual_model(widths: Floats, goal: float) -> LinearProgram:
    """Its columns are the slopes' rises and falls, and the dual function's value."""
    prices = _PRICE_OF_CHANGE * np.where(np.isfinite(widths) & (widths > 0), widths, 1.0)
    lower, upper = np.zeros(2 * len(widths)), np.full(2 * len(widths), np.inf)
    cost = np.concatenate([prices, prices, [-1.0]])
    return LinearProgram(cost, np.append(lower, -np.inf), np.append(upper, goal))
