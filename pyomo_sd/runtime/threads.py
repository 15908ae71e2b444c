"""The user's threads that are in a run. Only one of them may change the process's settings."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_threads: list[int] = []  # of each run that is under way, in the order in which they began


@contextmanager
def under_way() -> Iterator[bool]:
    """Around a run. It says whether no other thread's run, still under way, began earlier."""
    _threads.append(own := threading.get_ident())
    try:
        yield _threads[0] == own
    finally:
        _threads.remove(own)


def is_alone() -> bool:
    """Whether no other thread is in a run."""
    return set(_threads) <= {threading.get_ident()}
