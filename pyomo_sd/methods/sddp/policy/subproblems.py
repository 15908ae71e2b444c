"""A stage's programs, solved by the kernel, and by HiGHS where the kernel cannot."""

import functools
import threading
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.stagewise.batch import solve_jobs
from pyomo_sd.engine.kernel.stagewise.layout import (
    FAILED,
    OPTIMAL,
    UNBOUNDED,
    Answers,
    Jobs,
    Workspace,
    workspace,
)
from pyomo_sd.methods.sddp.graph.stage import StageLp
from pyomo_sd.methods.sddp.policy.by_highs import ByHighs
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.ordering import close_order
from pyomo_sd.runtime.rows import fill_rows, is_divided, stamp
from pyomo_sd.runtime.run import Run

# The kernel keeps a dense inverse.
MOST_KERNEL_ROWS = 1000
# A chunk of jobs starts cold, so no answer depends on how chunks are shared among threads.
_CHUNK = 512
# In the engine's units: where an unbounded program's solution is cut off.
RADIUS = 100.0


class _How(NamedTuple):
    decides: bool
    is_integer: bool
    slack: float


@functools.lru_cache(maxsize=32)
def _workspace(thread: int, *sizes: int) -> Workspace:
    return workspace(*sizes)


class Subproblems:
    """`solved` counts the programs, and `by_highs` those of them that the kernel left."""

    def __init__(self, run: Run) -> None:
        self.run, self.solved, self.by_highs = run, 0, 0

    def values(
        self, lp: StageLp, cuts: Cuts, jobs: Jobs, relaxed: bool = False, slack: float = 0.0
    ) -> Answers:
        """Optima and their slopes. With `slack`, each may be too low by that much."""
        how = _How(False, lp.is_integer and not relaxed, slack)
        if (order := close_order(lp, jobs)) is None:
            return self._solve(lp, cuts, jobs, how)
        ordered = jobs._replace(state=jobs.state[order], outcome=jobs.outcome[order])
        answers, places = self._solve(lp, cuts, ordered, how), np.empty_like(order)
        places[order] = np.arange(len(order))
        return Answers._make(one.take(places, axis=0) if len(one) else one for one in answers)

    def decisions(self, lp: StageLp, cuts: Cuts, jobs: Jobs, radius: float = RADIUS) -> Answers:
        """Solutions too. Each starts cold, so ties are broken alike in training and in use."""
        answers = self._solve(lp, cuts, jobs, _How(True, lp.is_integer, 0.0), radius)
        if lp.is_integer:
            whole = np.flatnonzero(lp.spacing)
            steps = np.round(answers.solution[:, whole] / lp.spacing[whole])
            answers.solution[:, whole] = steps * lp.spacing[whole]
        return answers

    def _solve(
        self, lp: StageLp, cuts: Cuts, jobs: Jobs, how: _How, radius: float = RADIUS
    ) -> Answers:
        count = len(jobs.state)
        answers = Answers(
            np.full(count, FAILED),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, lp.incoming)),
            np.zeros((count * how.decides, len(lp.lower))),
        )
        self.solved += count
        fits = lp.rows + len(lp.state) <= MOST_KERNEL_ROWS
        is_left = not fits or self._by_kernel(lp, cuts, jobs, answers, how) > 0
        if fits and how.decides and how.is_integer:
            # Beside a steep cut, what the kernel's tolerance takes for a whole number is not one.
            nodes, heights = jobs.target[jobs.outcome], answers.value - answers.cost
            is_wrong = cuts.is_below_steep_cut(nodes, outgoing(lp, answers), heights)
            answers.status[is_wrong & (answers.status == OPTIMAL)] = FAILED
            is_left |= bool(is_wrong.any())
        if is_left:
            highs = ByHighs(lp, cuts, self.run.budget, how.is_integer, radius)
            firsts: dict[tuple[bytes, int], int] = {}  # many paths may share a job
            for job in np.flatnonzero(answers.status == FAILED).tolist():
                key = jobs.states[jobs.state[job]].tobytes(), int(jobs.outcome[job])
                if (first := firsts.setdefault(key, job)) == job:
                    highs.solve(jobs, job, answers)
                for field in filter(len, answers):
                    field[job] = field[first]
                self.by_highs += 1
        if cuts.has_open:
            is_open = cuts.is_open[jobs.target[jobs.outcome]]
            answers.status[is_open & (answers.status == OPTIMAL)] = UNBOUNDED
        return answers

    def _by_kernel(self, lp: StageLp, cuts: Cuts, jobs: Jobs, answers: Answers, how: _How) -> int:
        """Returns how many jobs have no optimum yet."""
        arrays, count, run = lp.arrays, len(jobs.state), self.run
        sizes = len(arrays.spacing), lp.rows, len(lp.state), len(arrays.numbers)
        is_slow = how.is_integer or lp.rows > 200
        chunks = -(-count // (_CHUNK // 16 if is_slow else _CHUNK))
        edges = [chunk * count // max(chunks, 1) for chunk in range(chunks + 1)]

        def fill(rows: slice) -> tuple[int]:
            spans = [span for span in pairwise(edges) if rows.start <= span[0] < rows.stop]
            threads = min(run.workers, len(spans))

            def solve(thread: int) -> int:
                own, unsolved = _workspace(threading.get_ident(), *sizes), 0
                for first, stop in spans[thread::threads]:
                    if not run.budget.is_spent:
                        given = arrays, own, cuts.tables, jobs, answers
                        unsolved += solve_jobs(*given, first, stop, *how)
                return unsolved

            unsolved = run.in_parallel(solve, threads) if spans else 0
            run.budget.check()
            return (unsolved,)

        if chunks < 2 or not is_divided(run, count * len(arrays.numbers)):
            return fill(slice(0, count))[0]
        label = how, stamp(arrays.numbers, *jobs, *cuts.tables)
        return fill_rows(run, label, edges, fill, answers)[0]


def one_job(state: Floats, outcome: Floats, node: int) -> Jobs:
    first = np.zeros(1, np.int64)
    return Jobs(np.array([state], float), np.array([outcome], float), first + node, first, first)


def outgoing(lp: StageLp, answers: Answers, rows: Ints | slice = slice(None)) -> Floats:
    return answers.solution[rows].take(lp.state, axis=1)
