"""When a run must stop: at its time limit, or on Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pyomo_sd.program.solution import Status

# The search stops early enough to leave time for evaluating what it has found.
_SEARCH_SHARE = 0.85
_GRACE_SECONDS = 1.0


class Stopped(Exception):
    """Raised by `Budget.check` to unwind a method, which then returns its best decision."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Budget:
    def __init__(self, time_limit: float | None = None) -> None:
        self._limit = math.inf if time_limit is None else time_limit
        self._started = self._origin = time.monotonic()
        self._deadline = _SEARCH_SHARE * self._limit
        self._interrupted = False
        self._suspended = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        return self._deadline - (time.monotonic() - self._origin)

    @property
    def is_spent(self) -> bool:
        return self.remaining <= 0 and not self._suspended

    def check(self) -> None:
        if self.is_spent:
            raise Stopped("interrupted" if self._interrupted else "time_limit")

    def interrupt(self) -> None:
        self._interrupted = True
        self._deadline = -math.inf

    def refund(self, seconds: float) -> None:
        """Time that does not count towards the limit."""
        self._origin += seconds

    def wind_up(self) -> None:
        """Release the time that was kept for evaluating the best decision."""
        grace = time.monotonic() - self._origin + _GRACE_SECONDS
        self._deadline = min(grace, self._limit) if self._interrupted else self._limit

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """For the little work without which there would be no decision to return."""
        self._suspended = True
        try:
            yield
        finally:
            self._suspended = False

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C stops the run at its next check; a second one stops it at once."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self.interrupt()
