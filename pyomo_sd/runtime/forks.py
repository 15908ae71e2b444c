"""Worker processes that are copies of this one. They inherit a task, so it need not be pickled."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

from pyomo_sd.errors import WorkerError
from pyomo_sd.runtime.threads import is_alone

# Elsewhere the system's own libraries do not survive a fork.
CAN_FORK = sys.platform == "linux"
_POLL_SECONDS = 0.05


class Workers:
    """Forked processes, each of which answers the requests that it is sent, one at a time."""

    def __init__(self) -> None:
        self.megabytes = 0.0  # the peak memory of any that has ended
        self.busy: dict[Connection, int] = {}  # with its request
        self._processes: dict[Connection, int] = {}
        self._lifeline, self._held = os.pipe()

    @property
    def idle(self) -> list[Connection]:
        return [worker for worker in self._processes if worker not in self.busy]

    def start(self, answer: Callable[[int], Any]) -> None:
        ours, theirs = Pipe()
        _flush()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # our own threads are idle
            process = os.fork()
        if not process:
            self._serve(theirs, answer)
        theirs.close()
        self._processes[ours] = process

    def send(self, worker: Connection, request: int) -> None:
        self.busy[worker] = request
        with suppress(OSError):  # `answers` finds that it has died
            worker.send(request)

    def answers(self) -> Iterator[tuple[int, Any]]:
        """The requests that are answered within a moment, and their answers."""
        for worker in wait(list(self.busy), _POLL_SECONDS):
            assert isinstance(worker, Connection)
            try:
                yield self.busy.pop(worker), worker.recv()
            except (EOFError, OSError):
                raise death(self._end(worker)) from None

    def close(self) -> None:
        for worker in list(self._processes):
            self._end(worker)
        os.close(self._lifeline)
        os.close(self._held)

    def _end(self, worker: Connection) -> int:
        process = self._processes.pop(worker)
        worker.close()
        try:
            os.kill(process, signal.SIGKILL)
            _, status, usage = os.wait4(process, 0)
        except (ProcessLookupError, ChildProcessError):  # the user's program ignores SIGCHLD
            return 0
        self.megabytes = max(self.megabytes, usage.ru_maxrss / 1024)
        return os.waitstatus_to_exitcode(status)

    def _serve(self, connection: Connection, answer: Callable[[int], Any]) -> None:
        """A worker's main loop. It never returns, so that it runs none of its parent's code."""
        try:
            gc.freeze()  # a collection would touch, and so copy, all of the parent's memory
            os.close(self._held)
            threading.Thread(target=self._end_with_parent, daemon=True).start()
            while True:
                found = answer(connection.recv())
                _flush()
                connection.send(found)
        finally:
            os._exit(1)

    def _end_with_parent(self) -> None:
        os.read(self._lifeline, 1)
        os._exit(1)


@contextmanager
def forked(count: int, answer: Callable[[int], Any]) -> Iterator[Workers]:
    """Up to `count` workers: as many as the system allows.

    There are none while another thread is in a run, whose locks a copy would never see released.
    """
    workers = Workers()
    try:
        with suppress(OSError):
            for _ in range(count if is_alone() else 0):
                workers.start(answer)
        yield workers
    finally:
        workers.close()


def death(code: int) -> WorkerError:
    """The error for a worker that ended with this status, which is negative for a signal."""
    how = f"signal {-code}" if code < 0 else f"exit status {code}"
    return WorkerError(f"A worker process died ({how}). If memory ran out, give fewer workers.")


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
