"""When a run must stop: at its time limit, on Ctrl-C, or on SIGTERM."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType
from typing import Any, NoReturn

from pyomo_sd.errors import Signal
from pyomo_sd.results.solution import Status

# The search stops early enough to leave time for evaluating what it has found.
_SEARCH_SHARE = 0.85
_GRACE_SECONDS = 1.0
_OVERTIME_SHARE = 0.05


class Stopped(Signal):
    """Raised by `Budget.check` to unwind a method, which then returns its best decision."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Budget:
    """The time that a run has left. Methods call `check` often."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.has_stopped = self.is_terminated = False
        self._limit = math.inf if time_limit is None else time_limit
        self._started = self._origin = time.monotonic()
        self._deadline = _SEARCH_SHARE * self._limit
        self._interrupted = False
        self._suspended = False
        self._step_deadline, self._overtime = math.inf, 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        return (
            min(self._deadline, self._step_deadline)
            + self._overtime
            - (time.monotonic() - self._origin)
        )

    @property
    def allowed(self) -> float:
        """The seconds that a step which starts now may take."""
        return math.inf if self._suspended else self.remaining

    @property
    def is_spent(self) -> bool:
        return self.remaining <= 0 and not self._suspended

    def check(self) -> None:
        if self.is_spent:
            self.stop("interrupted" if self._interrupted else "time_limit")

    def stop(self, status: Status) -> NoReturn:
        """Raise `Stopped` now, as when a worker's own copy of the budget has run out."""
        if status == "interrupted" and not self._interrupted:
            self.interrupt()
        self.has_stopped = True
        raise Stopped(status)

    def interrupt(self) -> None:
        self._interrupted = True
        self._deadline = min(self._deadline, time.monotonic() - self._origin)

    def refund(self, seconds: float) -> None:
        """Take these seconds off the time that counts towards the limit."""
        self._origin += seconds
        self._deadline -= seconds * self._interrupted

    def wind_up(self) -> None:
        """Release the time that was kept for evaluating the best decision."""
        grace = time.monotonic() - self._origin + _GRACE_SECONDS
        self._deadline = min(grace, self._limit) if self._interrupted else self._limit

    @contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        """For a step that is given up in silence after so long, while the run goes on."""
        before, had_stopped = self._step_deadline, self.has_stopped
        self._step_deadline = min(before, time.monotonic() - self._origin + seconds)
        try:
            yield
        except Stopped:
            self._step_deadline, self.has_stopped = before, had_stopped
            self.check()
        finally:
            self._step_deadline = before

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """For keeping what a step has found: it may go a little past the deadline."""
        before = self._overtime
        self._overtime = _OVERTIME_SHARE * min(self._limit, self.seconds) + _GRACE_SECONDS / 2
        try:
            yield
        finally:
            self._overtime = before

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Ignore the limit, for the little work without which there would be no decision."""
        before, self._suspended = self._suspended, True
        try:
            yield
        finally:
            self._suspended = before

    def catching_interrupts(self) -> AbstractContextManager[None]:
        """The first Ctrl-C stops the run at its next check; a second one stops it at once."""
        return _handling(signal.SIGINT, signal.default_int_handler, self._on_interrupt)

    @contextmanager
    def catching_termination(self) -> Iterator[None]:
        """SIGTERM stops the run at its next check. The caller must then end the process.

        Windows sends no SIGTERM from one process to another. It has SIGBREAK, for Ctrl-Break.
        """
        with ExitStack() as stack:
            for number in filter(None, (signal.SIGTERM, getattr(signal, "SIGBREAK", None))):
                stack.enter_context(_handling(number, signal.SIG_DFL, self._on_termination))
            yield

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self.interrupt()

    def _on_termination(self, number: int, frame: FrameType | None) -> None:
        self.is_terminated = True
        self.interrupt()


@contextmanager
def _handling(number: int, usual: Any, handler: Any) -> Iterator[None]:
    """Install a signal handler for a while, unless the user's program has set its own."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(number) is not usual:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)
