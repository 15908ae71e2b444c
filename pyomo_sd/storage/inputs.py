"""The files that this process has read, which no output may replace."""

import functools
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo_sd.errors import FileError
from pyomo_sd.storage.formats import Format

# A device, an inode, a size and a time: the same under every link, and another once it is changed.
Identity = tuple[int, int, int, int]

_inputs: dict[Identity, tuple[Path, Format | None]] = {}
_watched: dict[Identity, Path] = {}


def identity(path: Any) -> Identity | None:
    """None unless the path or descriptor leads to a regular file."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    is_file = stat.S_ISREG(found.st_mode)
    return (found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns) if is_file else None


def protect(*paths: Path, updated_as: Format | None = None) -> None:
    """Mark files as inputs. A saved result may still be `updated_as` a file of its own format."""
    for path in paths:
        if key := identity(path):
            _inputs[key] = path, updated_as


def require_no_input(path: Path, written_as: Format | None = None) -> None:
    if (key := identity(path)) and key in _inputs:
        source, updated_as = _inputs[key]
        if updated_as is None or updated_as is not written_as:
            which = "an input" if source == path else f"the input {source}"
            raise FileError(path, f"is {which}, which was left as it is. Name another file.")


@contextmanager
def own_inputs() -> Iterator[None]:
    """Around a command, which has no inputs but those that it reads itself."""
    earlier = dict(_inputs)
    _inputs.clear()
    try:
        yield
    finally:
        _inputs.clear()
        _inputs.update(earlier)


@contextmanager
def refusing_to_read(outputs: Iterable[Path]) -> Iterator[None]:
    """Around a model's own code, whose data files we learn of only as it opens them."""
    _watched.update({key: path for path in outputs if (key := identity(path))})
    if _watched:
        _install_hook()
    try:
        yield
    finally:
        _watched.clear()


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    is_read = event == "open" and _watched and not arguments[2] & (os.O_WRONLY | os.O_TRUNC)
    if is_read and (key := identity(arguments[0])) and key in _watched:
        protect(_watched[key])  # which holds even if the model's code catches the error
        require_no_input(_watched[key])
