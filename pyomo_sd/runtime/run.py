"""What a method gets from its surroundings: a budget, threads, and somewhere to report to."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from numba.core import event
from threadpoolctl import threadpool_limits

from pyomo_sd.runtime.budget import Budget


class Progress:
    """Hears how a run is going. This one keeps it to itself."""

    def stage(self, text: str) -> None:
        """The larger step that the next activities belong to."""

    def activity(self, text: str) -> None:
        """What the run is doing now; the next call replaces it."""

    def milestone(self, text: str) -> None:
        """Something worth keeping in a log."""


@dataclass
class Run:
    budget: Budget = field(default_factory=Budget)
    progress: Progress = field(default_factory=Progress)
    workers: int = 1
    _executor: ThreadPoolExecutor | None = None

    def in_parallel(self, task: Callable[[int], int], parts: int) -> int:
        """The sum of `task(0)` to `task(parts - 1)`, each on a thread of its own."""
        if parts == 1 or self._executor is None:
            return sum(map(task, range(parts)))
        others = [self._executor.submit(task, part) for part in range(1, parts)]
        return task(0) + sum(other.result() for other in others)


@contextmanager
def running(time_limit: float | None, workers: int | None, progress: Progress) -> Iterator[Run]:
    budget = Budget(time_limit)
    count = min(workers or _cores(), _cores())
    with ExitStack() as stack:
        stack.enter_context(budget.catching_interrupts())
        # The products are small, and threads would make their rounding vary.
        stack.enter_context(threadpool_limits(limits=1, user_api="blas"))
        stack.enter_context(event.install_listener("numba:compile", _Compiling(budget, progress)))
        executor = stack.enter_context(ThreadPoolExecutor(count - 1)) if count > 1 else None
        yield Run(budget, progress, count, executor)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Compiling(event.Listener):
    """Says that the first run compiles, and keeps that time out of the limit."""

    def __init__(self, budget: Budget, progress: Progress) -> None:
        self._budget = budget
        self._progress = progress
        self._starts: list[float] = []
        self._announced = False

    def on_start(self, _: Any) -> None:
        if not self._announced:
            self._progress.milestone("Compiling the kernel. Only the first run does this.")
            self._announced = True
        self._starts.append(time.monotonic())

    def on_end(self, _: Any) -> None:
        started = self._starts.pop() if self._starts else time.monotonic()
        if not self._starts:
            self._budget.refund(time.monotonic() - started)
