"""Worker processes that start afresh, for systems that cannot fork. They are sent their tasks.

A worker takes seconds to start, so nothing waits for one: it joins a job when it is ready. It talks
over its standard input and output, each served here by a thread, which every system allows.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from threadpoolctl import threadpool_limits

_IS_WORKER = "PYOMO_SD_WORKER"
# In a frozen program, or one that embeds Python, the executable is that program.
CAN_SPAWN = Path(sys.executable or "").name.lower().startswith("python") and not (
    hasattr(sys, "frozen") or _IS_WORKER in os.environ
)
_GREETING = b"pyomo-sd worker\n"
# The pipes are moved aside first, so that nothing that is imported can print into them. On Windows,
# loading a library would also hang while a thread reads standard input.
_PROGRAM = f"""
import os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve(*pipes)
"""
DECLINED, DIED = "declined", "died"


class Offer:
    """A job's open tasks, for whoever is free to take them.

    `parcel` holds a function that returns another, which answers a task's number. `answers` gets
    each number with its answer, which is a pair, or else with `DECLINED` or `DIED` and the reason.
    """

    def __init__(self, parcel: bytes, waiting: list[int]) -> None:
        self.parcel, self.answers = parcel, SimpleQueue[tuple[int, tuple[str, Any]]]()
        self._waiting, self._lock = waiting, threading.Lock()
        self.taken: dict[int, Worker] = {}  # until the job's owner has read the answer

    @property
    def is_open(self) -> bool:
        return bool(self._waiting)

    def take(self, worker: "Worker | None" = None) -> int | None:
        with self._lock:
            if not self._waiting:
                return None
            if worker is not None:
                self.taken[self._waiting[0]] = worker
            return self._waiting.pop(0)

    def withdraw(self) -> None:
        """End the workers that are still at its tasks."""
        with self._lock:
            self._waiting = []
        for worker in self.taken.values():
            worker.end()


class Worker:
    """One process, which works through the offers that it is given."""

    def __init__(self) -> None:
        self.is_ended = False
        self.offers = SimpleQueue[Offer | None]()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if sys.__stderr__ else subprocess.DEVNULL,
            env=os.environ | {_IS_WORKER: "1"},
            # Ctrl-C is for the main process alone. Each system ignores the other's way to say so.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        threading.Thread(target=self._attend, daemon=True).start()

    def end(self) -> None:
        self.is_ended = True
        self.offers.put(None)
        self._process.kill()
        self._process.wait()

    def _attend(self) -> None:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None

        def ask(request: bytes | int) -> Any:
            _send(requests, request)
            return pickle.load(replies)

        with suppress(OSError), requests, replies:
            if any(line.endswith(_GREETING) for line in replies):
                for offer in iter(self.offers.get, None):
                    if offer.is_open:
                        self._work_on(offer, ask)

    def _work_on(self, offer: Offer, ask: Callable[[bytes | int], Any]) -> None:
        index = None
        try:
            if reason := ask(offer.parcel):
                offer.answers.put((-1, (DECLINED, reason)))
                return
            while (index := offer.take(self)) is not None:
                offer.answers.put((index, ask(index)))
        except Exception:  # whatever broke the pipe, the job must not wait for this answer
            self._process.kill()
            if index is not None:
                offer.answers.put((index, (DIED, self._process.wait())))


def serve(reading: int, writing: int) -> None:
    """A worker's main loop. It ends as soon as the process that started it does."""
    requests, replies, answer = SimpleQueue[bytes | int](), os.fdopen(writing, "wb"), None

    def listen() -> None:
        try:
            with os.fdopen(reading, "rb") as stream:
                while True:
                    requests.put(pickle.load(stream))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    replies.write(_GREETING)
    replies.flush()
    while True:
        if isinstance(request := requests.get(), int):
            assert answer is not None
            reply = answer(request)
        else:
            try:
                prepare = pickle.loads(request)
                threadpool_limits(1, "blas")
                answer, reply = prepare(), ""
            except Exception as error:
                answer, reply = None, repr(error)
        sys.stdout.flush()
        _send(replies, reply)


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    stream.flush()
