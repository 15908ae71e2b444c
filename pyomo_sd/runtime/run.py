"""What a method gets from its surroundings: a time budget, workers, a journal and a log."""

import functools
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numba.core import event
from threadpoolctl import ThreadpoolController

from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.runtime.checkpoint import Checkpoint, Journal
from pyomo_sd.runtime.compiling.entry_point import using_kernels
from pyomo_sd.runtime.forks import CAN_FORK
from pyomo_sd.runtime.garbage import gc_paused
from pyomo_sd.runtime.ranks import Ranks
from pyomo_sd.runtime.spawned_pool import SpawnedPool
from pyomo_sd.runtime.spawns import CAN_SPAWN
from pyomo_sd.runtime.threads import under_way
from pyomo_sd.runtime.worker_pool import WorkerPool
from pyomo_sd.storage.formats import Format, format_of
from pyomo_sd.storage.inputs import protect


class Progress:
    """A receiver of progress reports. This base discards them."""

    def stage(self, text: str) -> None:
        """The larger step that the next activities belong to."""

    def activity(self, text: str) -> None:
        """What the run is doing now; the next call replaces it."""

    def milestone(self, text: str) -> None:
        """Something worth keeping in a log."""


@dataclass
class Run:
    """One call's surroundings. Its `workers` threads serve where no job is being shared."""

    budget: Budget = field(default_factory=Budget)
    progress: Progress = field(default_factory=Progress)
    workers: int = 1
    worker_pool: WorkerPool = field(default_factory=WorkerPool)
    journal: Journal = field(default_factory=Journal)
    program: TwoStageProgram | None = None  # as the user gave it, before any presolve
    is_closed: bool = False
    _executor: ThreadPoolExecutor | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for a spawned worker has the same deadline, and no journal, log or workers."""
        return Run, (self.budget, Progress(), self.workers)

    def in_parallel(self, task: Callable[[int], int], parts: int) -> int:
        """The sum of `task(0)` to `task(parts - 1)`, each on a thread of its own."""
        if parts == 1:
            return task(0)
        self._executor = self._executor or ThreadPoolExecutor(self.workers - 1)
        others = [self._executor.submit(task, part) for part in range(1, parts)]
        return task(0) + sum(other.result() for other in others)

    def become_worker(self, among: int) -> None:
        """Adapt to a worker process, which has none of our threads and must write nothing."""
        self.progress, self.journal, self._executor = Progress(), Journal(), None
        self.workers = max(self.workers // among, 1)

    def close(self) -> None:
        self.is_closed = True
        self.worker_pool.close()
        if self._executor is not None:
            self._executor.shutdown()
        self.journal.save()


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> ThreadpoolController:
    """The native libraries' thread pools, looked for again only after an import."""
    return ThreadpoolController()


@contextmanager
def running(
    time_limit: float | None,
    workers: int | None,
    progress: Progress,
    checkpoint: Path | None,
    shares_tasks: bool = True,
) -> Iterator[Run]:
    """A run with its signal handlers. An MPI rank has one core, unless `workers` says otherwise.

    Without `shares_tasks`, each rank does all of the work for itself, and starts no process.
    """
    budget, ranks = Budget(time_limit), Ranks.current
    count = min(workers or (1 if ranks else _cores()), _cores())
    pool = (ranks or _local_pool(count, progress)) if shares_tasks else WorkerPool()
    run = Run(budget, progress, count, pool)
    with ExitStack() as stack:
        stack.enter_context(budget.catching_interrupts())
        if checkpoint is not None:
            if not os.path.exists(checkpoint):  # one that exists opens under any name
                format_of(checkpoint, [Format.CHECKPOINT])
            run.journal = Checkpoint(checkpoint, run.worker_pool)
            stack.callback(protect, checkpoint)
            stack.enter_context(budget.catching_termination())
        if stack.enter_context(under_way()):
            # The products are small, and threads would make their rounding vary.
            stack.enter_context(_thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"))
        stack.enter_context(event.install_listener("numba:compile", _Compiling(budget, progress)))
        stack.enter_context(using_kernels(budget.refund, bool(ranks) or checkpoint is not None))
        stack.callback(run.close)
        yield run
    if budget.is_terminated:
        raise SystemExit(" ".join(run.journal.notes) or 128 + signal.SIGTERM)


def _local_pool(count: int, progress: Progress) -> WorkerPool:
    if CAN_FORK:
        return WorkerPool(count)
    return SpawnedPool(count, progress.milestone) if CAN_SPAWN else WorkerPool()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Compiling(event.Listener):
    """Says that the first run compiles, and keeps that time out of the limit.

    Collecting garbage meanwhile would add a tenth to it.
    """

    def __init__(self, budget: Budget, progress: Progress) -> None:
        self._budget = budget
        self._progress = progress
        self._starts: list[float] = []
        self._announced, self._pause = False, ExitStack()

    def on_start(self, _: Any) -> None:
        if not self._announced:
            self._progress.milestone("Compiling the kernel. Only the first run does this.")
            self._announced = True
        if not self._starts:
            self._pause.enter_context(gc_paused())
        self._starts.append(time.monotonic())

    def on_end(self, _: Any) -> None:
        started = self._starts.pop() if self._starts else time.monotonic()
        if not self._starts:
            self._budget.refund(time.monotonic() - started)
            self._pause.close()
