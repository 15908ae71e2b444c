"""The worker pool of a system that cannot fork: this process, and spawned ones that join it."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty
from typing import Any

from pyomo_sd.errors import WorkerError
from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.runtime.forks import death
from pyomo_sd.runtime.shipping import packed
from pyomo_sd.runtime.spawns import DECLINED, DIED, Offer, Worker
from pyomo_sd.runtime.worker_pool import Job, WorkerPool, attempt

# A run that is shorter than this would end before a worker had started.
_LEAST_SECONDS = 1.0
_PACKING_SHARE = 0.1  # of the run's time, at most
_POLL_SECONDS = 0.05


class SpawnedPool(WorkerPool):
    """The workers last as long as the run. A job that cannot be sent to them runs here."""

    def __init__(self, size: int, log: Callable[[str], None]) -> None:
        super().__init__(size)
        self._log, self._has_logged = log, False
        self._workers: list[Worker] = []
        self._packing_seconds = 0.0

    @property
    def is_spawned(self) -> bool:
        return True

    def close(self) -> None:
        for worker in self._workers:
            worker.end()

    def _share(self, job: Job, budget: Budget) -> None:
        missing = job.missing
        while len(missing) > 1 and not self._is_worthwhile(budget):
            job.results[missing[0]] = job.task(missing[0])
            del missing[0]
            job.on_progress()
        if len(missing) < 2 or (offer := self._offered(job, missing)) is None:
            return
        try:
            while (index := offer.take()) is not None or offer.taken:
                if index is not None and not _is_done_here(job, index):
                    return
                if not self._collect(job, offer, budget, should_wait=index is None):
                    return
                job.on_progress()
                budget.check()
        except Stopped:
            with suppress(Stopped, WorkerError):  # keep what was finished in time
                self._collect(job, offer, budget, should_wait=False)
            raise
        finally:
            offer.withdraw()

    def _is_worthwhile(self, budget: Budget) -> bool:
        seconds = budget.seconds
        return seconds >= _LEAST_SECONDS and self._packing_seconds <= _PACKING_SHARE * seconds

    def _offered(self, job: Job, missing: list[int]) -> Offer | None:
        count, started = min(self.size, len(missing)), time.monotonic()
        try:
            offer = Offer(packed(partial(_prepared, job, count)), missing)
        except Exception as error:
            self._explain(repr(error))
            return None
        finally:
            self._packing_seconds += time.monotonic() - started
        self._workers = [worker for worker in self._workers if not worker.is_ended]
        with suppress(OSError):  # as many as the system allows
            while len(self._workers) < count - 1:
                self._workers.append(Worker())
        for worker in self._workers[: count - 1]:
            worker.offers.put(offer)
        return offer

    def _collect(self, job: Job, offer: Offer, budget: Budget, should_wait: bool) -> bool:
        """Take in the answers that have come. False if a task has failed."""
        while True:
            try:
                index, (ending, found) = offer.answers.get(should_wait, _POLL_SECONDS)
            except Empty:
                return True
            offer.taken.pop(index, None)
            should_wait = False
            if ending == DECLINED:
                self._explain(found)
            elif ending == DIED:
                raise death(found)
            elif ending == "stopped":
                budget.stop(found)
            elif ending == "failed":
                return False
            else:
                job.results[index] = found

    def _explain(self, reason: str) -> None:
        if not self._has_logged:
            self._log(f"Some work cannot be sent to worker processes, and runs here: {reason}")
        self._has_logged = True


def _is_done_here(job: Job, index: int) -> bool:
    """False if the task fails while an earlier one, which may fail too, is unfinished."""
    try:
        job.results[index] = job.task(index)
    except Stopped:
        raise
    except Exception:
        if job.missing[0] == index:
            raise
        return False
    return True


def _prepared(job: Job, count: int) -> Callable[[int], tuple[str, Any]]:
    """Runs in a worker, on its copy of the job."""
    job.in_worker(count)
    if not job.is_faithful():
        raise WorkerError("A copy of the creator or sampler gives other numbers.")
    return partial(attempt, job.task)
