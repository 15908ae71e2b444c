"""A method's independent tasks, which the team shares and the journal remembers.

Each task starts from the context as it was before any of them, and what they leave behind is merged
in order. So nothing depends on which process ran a task, or on whether it ran at all this time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.journal import opaque_draws
from pyomo_sd.engine.solvers.highs import use_one_thread
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.checkpoint import Draws, Journal
from pyomo_sd.runtime.run import Run
from pyomo_sd.runtime.worker_pool import Job
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.distributions import JointDistribution

Result = TypeVar("Result")

# In outcomes times nonzeros: about a tenth of a second, several times what starting workers takes.
WORTH_SHARING = 3e6


@storable("Traced")
@dataclass(frozen=True)
class Traced:
    """A task's result, and what it added to the context."""

    result: Any
    cuts: tuple[list[Floats], list[Floats]]
    effort: tuple[int, int, int]
    draws: dict[tuple[int, ...], list[int]]
    opaque_draws: list[Draws]  # those from the user's own code, which a resumed run checks


class Tasks(Generic[Result]):
    """`inputs` must settle the results, given the context. A result is plain data, or storable."""

    def __init__(
        self, context: Context, inputs: tuple[Any, ...], task: Callable[[int], Result], count: int
    ) -> None:
        self._context, self._task = context, task
        self._is_checked = context.journal.is_on  # which a worker's own journal is not
        self._oracle_state, self._region_state = context.oracle.state(), context.region.state()
        self._effort = context.oracle.effort
        limits = (context.form.first, context.form.recourse)
        label = digest(
            *inputs,
            count,
            self._oracle_state[0],
            np.array(self._region_state[0]),
            *(bound for region in limits for bound in (region.lower, region.upper)),
        )
        self._job = Job(label, self._isolated, count, is_divisible=True)

    @property
    def finished(self) -> list[Result]:
        """Up to the first that is not. Later ones may have finished by being easy."""
        count = min(self._job.missing, default=self._job.count)
        return [self._job.results[index].result for index in range(count)]

    def run(self, work: float = 0.0, noun: str = "", is_remembered: bool = True) -> list[Result]:
        """`work` is a guess at the whole, in outcomes times nonzeros. `noun` is for the display."""
        context, job, run = self._context, self._job, self._context.run
        journal = run.journal if is_remembered else Journal()

        def note_draws() -> None:
            journal.note_draws(one for own in job.results.values() for one in own.opaque_draws)

        def on_progress() -> None:
            note_draws()
            journal.save_if_due()
            if noun:
                run.progress.stage(f"{noun} {min(len(job.results) + 1, job.count)} of {job.count}")

        job.results = journal.results(context.journal.label, job.label)
        job.on_progress = on_progress
        job.is_watched = journal.is_on
        try:
            on_progress()
            share_draws(job, run, context.streams.distribution, work >= WORTH_SHARING)
        except Stopped:
            self._merge()
            raise
        finally:
            note_draws()
            if noun:
                run.progress.stage("")
        self._merge()
        return self.finished

    def _isolated(self, index: int) -> Traced:
        """After a verdict the context stays as it is, since the diagnosis needs it."""
        context, history = self._context, self._context.streams.history
        self._reset()
        effort, known = context.oracle.effort, len(history)
        result = self._task(index)
        spent = tuple(np.subtract(context.oracle.effort, effort).tolist())
        draws = dict(reversed([history.popitem() for _ in range(len(history) - known)]))
        context.oracle.effort = effort
        opaque = opaque_draws(context.streams, draws) if self._is_checked else []
        return Traced(result, context.region.state(), spent, draws, opaque)

    def _reset(self) -> None:
        self._context.oracle.restore(self._oracle_state)
        self._context.region.restore(self._region_state)

    def _merge(self) -> None:
        context = self._context
        self._reset()
        context.oracle.effort = self._effort  # a rank may have left a task unfinished
        results = [traced for _, traced in sorted(self._job.results.items())]
        cuts, witnesses = ([one for own in results for one in own.cuts[k]] for k in (0, 1))
        if cuts:
            context.region.adopt((cuts, witnesses))
        for traced in results:
            context.oracle.effort = tuple(np.add(context.oracle.effort, traced.effort).tolist())
            context.streams.history.update(traced.draws)


def share(job: Job, run: Run, is_shared: bool = True) -> None:
    """Fill in the job's results, with the workers' help if that is wanted."""

    def in_worker(among: int) -> None:
        run.become_worker(among)
        if is_spawned:  # a fork inherits this
            use_one_thread()

    is_spawned = run.worker_pool.is_spawned
    if is_shared := is_shared and run.worker_pool.size > 1:
        use_one_thread()
    job.in_worker = in_worker
    run.worker_pool.run(job, run.budget, is_shared)


def share_draws(job: Job, run: Run, distribution: JointDistribution, is_large: bool = True) -> None:
    """As `share`, for tasks that draw outcomes: if any process would draw the same ones."""
    # A creator's calls are shared instead, and it learns the model's shape from them.
    is_shared = distribution.is_repeatable and not distribution.is_costly and is_large
    if is_shared and run.worker_pool.is_spawned and distribution.has_sampler:
        expected = distribution.sampler_probes
        job.is_faithful = lambda: all(map(np.array_equal, distribution.probe_samplers(), expected))
    share(job, run, is_shared)


def remembered(context: Context, inputs: tuple[Any, ...], step: Callable[[], Result]) -> Result:
    """One step, which a resumed run does not take again."""
    return Tasks(context, inputs, lambda _: step(), 1).run()[0]
