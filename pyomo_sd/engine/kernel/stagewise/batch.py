"""A stage's program, solved for many pairs of an incoming state and an outcome."""

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.inverse import copy
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.stagewise.basis import shape, signed
from pyomo_sd.engine.kernel.stagewise.branching import branch_and_bound
from pyomo_sd.engine.kernel.stagewise.layout import (
    FAILED,
    MATRIX,
    OPTIMAL,
    ROWS,
    SIDES,
    Answers,
    CutTables,
    Jobs,
    StageProgram,
    Workspace,
)
from pyomo_sd.engine.kernel.stagewise.solving import COLD, REPRICED, WARM, solve


@compiled
def solve_jobs(
    p: StageProgram,
    w: Workspace,
    cuts: CutTables,
    jobs: Jobs,
    answers: Answers,
    first: int,
    stop: int,
    is_cold: bool,
    is_integer: bool,
    slack: float,
) -> int:
    """Each starts from the basis of the one before, unless `is_cold`.

    Returns how many have no optimum.
    """
    for k in range(len(p.numbers)):
        w.numbers[k] = p.numbers[k]
    last, unsolved = -1, 0
    for job in range(first, stop):
        state, node = jobs.states[jobs.state[job]], jobs.target[jobs.outcome[job]]
        constant = _load(p, w, state, jobs.outcomes[jobs.outcome[job]])
        start = signed(WARM if p.varies == SIDES and not is_integer else REPRICED)
        if is_cold or node != last or p.varies == MATRIX:
            start = signed(COLD)
            _set_bounds(p, w, cuts.floor[node])
        status, value = solve(p, w, cuts, node, start, slack)
        _slopes(p, w, status == OPTIMAL, answers.slope[job])
        if status == OPTIMAL and is_integer:
            status, value = branch_and_bound(p, w, cuts, node, value)
        answers.status[job], answers.value[job] = status, value
        if status == OPTIMAL:
            answers.value[job] += constant
            answers.cost[job] = _stage_cost(p, w) + constant
            if len(answers.solution):
                copy(w.checked[:-1], answers.solution[job])
        last, unsolved = -1 if status == FAILED else node, unsolved + (status != OPTIMAL)
    return unsolved


@inlined
def _load(p: StageProgram, w: Workspace, state: Floats, outcome: Floats) -> float:
    """Set the outcome's numbers and the right-hand sides. Returns the cost that is left over.

    The change in the sides is left in `vector`.
    """
    m, n = shape(p)
    for k in range(len(p.random)):
        w.numbers[p.random[k]] = outcome[k]
    for i in range(m):
        w.vector[i], w.rhs[i], w.rhs_size[i] = -w.rhs[i], 0.0, 0.0
    constant, link = 0.0, w.numbers[len(p.row_column) + n :]
    for k in range(len(p.link_row)):
        term = link[k] * (state[p.link_column[k] - 1] if p.link_column[k] else 1.0)
        if p.link_row[k] < m:
            w.rhs[p.link_row[k]] -= term
            w.rhs_size[p.link_row[k]] += abs(term)
        else:
            constant += term
    for i in range(max(m, w.counts[ROWS])):
        w.vector[i] = w.vector[i] + w.rhs[i] if i < m else 0.0
    return constant


@inlined
def _set_bounds(p: StageProgram, w: Workspace, floor: float) -> None:
    for j in range(len(p.lower)):
        w.lower[j], w.upper[j] = p.lower[j], p.upper[j]
    w.lower[len(p.spacing) - 1] = floor


@inlined
def _slopes(p: StageProgram, w: Workspace, has_costs: bool, out: Floats) -> None:
    m, n = shape(p)
    for k in range(len(out)):
        out[k] = 0.0
    link = w.numbers[len(p.row_column) + n :]
    for k in range(len(p.link_row)):
        if p.link_column[k]:
            factor = -w.duals[p.link_row[k]] if p.link_row[k] < m else 1.0 * has_costs
            out[p.link_column[k] - 1] += factor * link[k]


@inlined
def _stage_cost(p: StageProgram, w: Workspace) -> float:
    """Of the checked solution, without the cost-to-go."""
    total, costs = 0.0, w.numbers[len(p.row_column) :]
    for j in range(len(p.spacing) - 1):
        total += costs[j] * w.checked[j]
    return total
