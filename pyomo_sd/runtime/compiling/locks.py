"""Locks between processes, which the system releases when their holder dies.

The background process runs this file on its own, so it imports nothing from the package.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_POLL_SECONDS = 0.1

if sys.platform == "win32":
    import msvcrt

    _Held = PermissionError

    def _take(file: IO[bytes]) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    _Held = BlockingIOError

    def _take(file: IO[bytes]) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[bool]:
    """Whether the lock was taken within `patience` seconds. Some file systems have no locks."""
    with ExitStack() as stack:
        is_taken = False
        with suppress(OSError):
            is_taken = _wait_for(stack.enter_context(path.open("wb")), patience)
        yield is_taken


def _wait_for(file: IO[bytes], patience: float) -> bool:
    deadline = time.monotonic() + patience
    while True:
        with suppress(_Held):
            _take(file)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
