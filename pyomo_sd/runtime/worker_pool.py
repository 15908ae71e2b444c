"""Independent tasks, shared among processes. No result depends on where its task ran."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.runtime.forks import forked

Result = TypeVar("Result")


@dataclass
class Job:
    """`task(0)` to `task(count - 1)`. The same `label` must mean the same results."""

    label: str
    task: Callable[[int], Any]
    count: int
    results: dict[int, Any] = field(default_factory=dict)
    on_progress: Callable[[], None] = lambda: None
    in_worker: Callable[[int], None] = lambda workers: None  # called once, in each of so many
    is_watched: bool = False  # whether results are wanted as they come
    is_divisible: bool = False  # whether a task has steps that a team of ranks can divide
    # Whether a copy of the job, sent to another process, has the user's code as it is here.
    is_faithful: Callable[[], bool] = lambda: True

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for a worker has no results, and reports to no one."""
        kept = {name: getattr(self, name) for name in ("task", "in_worker", "is_faithful")}
        return Job, (self.label, None, self.count), kept

    @property
    def missing(self) -> list[int]:
        return [index for index in range(self.count) if index not in self.results]


def attempt(task: Callable[[int], Any], index: int) -> tuple[str, Any]:
    """In a worker: how a task ended, and its result or why it was stopped."""
    try:
        return "done", task(index)
    except Stopped as stop:
        return "stopped", stop.status
    except Exception:
        return "failed", None


class WorkerPool:
    """Runs a job's tasks in forks of this process. `SpawnedPool` and `Ranks` use other ones."""

    def __init__(self, size: int = 1) -> None:
        self._size = size
        self._is_busy = False

    @property
    def size(self) -> int:
        return self._size

    @property
    def ranks(self) -> int:
        """How many processes are taking the same steps as this one, itself included."""
        return 1

    def run(self, job: Job, budget: Budget, is_shared: bool = True) -> None:
        """Fill in the job's results.

        A task that fails in a worker is run again here, so it raises just as it would with none.
        """
        if self._is_busy or not is_shared or self.size == 1 or len(job.missing) < 2:
            self._finish(job)
            return
        self._is_busy = True
        try:
            self._share(job, budget)
            self._finish(job)
        finally:
            self._is_busy = False

    def agree(self, label: str) -> None:
        """Make sure that all members work on the same thing. Copies of one process do."""

    def in_step(
        self, label: Hashable, task: Callable[[int], Result], count: int, budget: Budget
    ) -> list[Result]:
        """The results of one step's parts. Of `n` ranks, each takes every `n`th part, every time.

        The same `label` must mean the same step, with the same inputs.
        """
        return [task(index) for index in range(count)]

    def meet(self, label: Hashable) -> None:
        """Before a long step that the clock has led to, so that no rank waits through it."""

    def disband(self) -> None:
        """Release the other ranks of the team, so that its leader works alone from here on."""

    def from_leader(self, fetch: Callable[[], Any]) -> Any:
        return fetch()

    @property
    def is_leader(self) -> bool:
        return True

    @property
    def is_copied(self) -> bool:
        """Whether a shared task runs in a copy of this process, and so leaves no trace here."""
        return True

    @property
    def is_spawned(self) -> bool:
        """Whether workers are sent their tasks. This process then takes some of them too."""
        return False

    def close(self) -> None:
        """End any workers that outlast a job."""

    @staticmethod
    def _finish(job: Job) -> None:
        for index in job.missing:
            job.results[index] = job.task(index)
            job.on_progress()

    def _share(self, job: Job, budget: Budget) -> None:
        waiting = job.missing
        count, is_ready = min(self.size, len(waiting)), False

        def answer(index: int) -> tuple[str, Any]:
            nonlocal is_ready
            if not is_ready:
                job.in_worker(count)
                is_ready = True
            return attempt(job.task, index)

        with forked(count, answer) as workers:
            while True:
                for worker in workers.idle[: len(waiting)]:
                    workers.send(worker, waiting.pop(0))
                if not workers.busy:
                    return
                for index, (ending, found) in workers.answers():
                    if ending == "failed":
                        return
                    if ending == "stopped":
                        budget.stop(found)
                    job.results[index] = found
                job.on_progress()
                budget.check()
