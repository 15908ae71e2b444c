"""A call into a kernel: compiled if it is in numba's cache, and otherwise interpreted for a while.

Compiling takes far longer than a small problem does. So it is left to a background process, and a
call waits for it only when doing without has used up the entry point's allowance of time.
"""

import atexit
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

from pyomo_sd.errors import OptionError
from pyomo_sd.runtime.compiling import background
from pyomo_sd.runtime.compiling.interpreter import Abandoned, Interpreter
from pyomo_sd.runtime.compiling.locks import locked
from pyomo_sd.runtime.garbage import gc_paused

SETTING = "PYOMO_SD_COMPILE"
# An allowance is about what compiling takes, but a large problem should not lose much to it.
_SECONDS_PER_BYTE, _LEAST_SECONDS, _MOST_SECONDS = 1e-3, 0.75, 10.0
_SECONDS_ALONE = 1.0  # a shorter run is not slowed by the background process
_SECONDS_BETWEEN_LOOKS = 1.0
_PATIENCE = 60.0  # seconds, for another process that compiles the same entry point


class _Caller(NamedTuple):
    refund: Callable[[float], None]
    must_wait: bool


ENTRY_POINTS: list["EntryPoint"] = []
_callers: list[_Caller] = []
_started: list[subprocess.Popen[bytes]] = []
# Undoing an abandoned call must not undo another thread's writing.
_turn = threading.RLock()


class EntryPoint:
    """Stands for a numba dispatcher, and has its attributes."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher, self.is_loaded = dispatcher, False
        self.request: background.Request | None = None
        self._spent, self._next_look = 0.0, 0.0
        ENTRY_POINTS.append(self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.dispatcher, name)

    def __call__(self, *arguments: Any) -> Any:
        if self.is_loaded:
            return self.dispatcher(*arguments)
        with _turn:
            if self.is_deferred:
                with suppress(Abandoned), self.standing_in(arguments):
                    return self._interpreter.run(arguments, self._allowance - self._spent)
            self.load(self._signature(arguments))
        return self.dispatcher(*arguments)

    @property
    def is_deferred(self) -> bool:
        """Whether the next call should do without compiled code."""
        if self.is_loaded or _must_wait():
            return False
        if (now := time.monotonic()) >= self._next_look:
            if self._is_cached():
                return False
            self._next_look = now + _SECONDS_BETWEEN_LOOKS
        return self._spent < self._allowance

    @contextmanager
    def standing_in(self, arguments: tuple[Any, ...] | None = None) -> Iterator[None]:
        """Around work that replaces a call. Its time comes out of the allowance, not the limit."""
        with _turn:
            if arguments is not None and self.request is None:
                name = self.py_func.__module__, self.py_func.__name__
                self.request = background.Request(*name, self._signature(arguments))
            started, used = time.monotonic(), time.thread_time()
            try:
                yield
            finally:
                before, self._spent = self._spent, self._spent + time.thread_time() - used
                if before < _SECONDS_ALONE <= self._spent < self._allowance:
                    _compile_in_background()
                _refund(time.monotonic() - started)

    @cached_property
    def folder(self) -> Path | None:
        """Where numba keeps its code, if any folder is writable."""
        return Path(path) if (path := self.stats.cache_path) else None

    def load(self, signature: tuple[Any, ...]) -> None:
        """Of many processes, one compiles it, and the others then find its code in the cache."""
        if self.is_loaded:
            return
        with gc_paused(), ExitStack() as stack:  # the first load imports most of numba
            if self.folder is not None and not self._is_cached():
                started, lock = time.monotonic(), self.folder / f"{self.py_func.__name__}.lock"
                stack.enter_context(locked(lock, _PATIENCE))
                _refund(time.monotonic() - started)
            self.dispatcher.compile(signature)
        self.is_loaded = True

    def look_again(self) -> None:
        """Have the next call see whether the code has come into the cache."""
        self._next_look = 0.0

    def _is_cached(self) -> bool:
        """By the names of numba's files. If they are for another processor, loading compiles."""
        python = "py{}{}".format(*sys.version_info)
        pattern = f"*.{self.py_func.__qualname__}-*.{python}*.nbc"
        return self.folder is not None and any(self.folder.glob(pattern))

    def _signature(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(map(self.dispatcher.typeof_pyval, arguments))

    @cached_property
    def _interpreter(self) -> Interpreter:
        return Interpreter(self.py_func)

    @cached_property
    def _allowance(self) -> float:
        compiling = _SECONDS_PER_BYTE * self._interpreter.code_bytes
        return min(max(compiling, _LEAST_SECONDS), _MOST_SECONDS)


def entry_point_of(function: Callable[..., Any]) -> EntryPoint:
    """A kernel's function as what it is. For the type checker, it keeps its own signature."""
    return cast(EntryPoint, function)


@contextmanager
def using_kernels(refund: Callable[[float], None], must_wait: bool) -> Iterator[None]:
    """Around a run. `refund` gets the seconds that were lost for want of compiled code.

    With `must_wait`, only compiled code runs, so that every process gets the very same numbers.
    """
    if not _callers:
        for entry in ENTRY_POINTS:
            entry.look_again()
    with ExitStack() as stack:
        if must_wait and not _must_wait():
            stack.enter_context(_setting_for_workers("wait"))
        _callers.append(caller := _Caller(refund, must_wait))
        stack.callback(_callers.remove, caller)
        yield
    if not _callers:
        _compile_in_background()


@contextmanager
def _setting_for_workers(setting: str) -> Iterator[None]:
    """A spawned worker knows only what the environment tells it."""
    before, os.environ[SETTING] = os.environ.get(SETTING), setting
    try:
        yield
    finally:
        if before is None:
            os.environ.pop(SETTING, None)
        else:
            os.environ[SETTING] = before


def _must_wait() -> bool:
    setting = os.environ.get(SETTING) or "background"
    if setting not in ("background", "wait"):
        raise OptionError(f"{SETTING} is {setting!r}. Set it to 'background' or 'wait'.")
    return setting == "wait" or any(caller.must_wait for caller in _callers)


def _refund(seconds: float) -> None:
    for caller in _callers:
        caller.refund(seconds)


@atexit.register  # for kernels that are called outside a run, as a policy's are
def _compile_in_background() -> None:
    if any(process.poll() is None for process in _started):
        return
    wanted = [entry for entry in ENTRY_POINTS if entry.request and not entry.is_loaded]
    wanted.sort(key=lambda entry: -entry._interpreter.code_bytes)
    requests = [entry.request for entry in wanted if entry.request and not entry._is_cached()]
    if requests and (folder := ENTRY_POINTS[0].folder):
        process = background.start(requests, folder / "background.lock")
        _started[:] = [process] if process else []
