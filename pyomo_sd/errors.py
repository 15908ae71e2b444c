"""What is raised for bad input. Each message names the culprit and the fix."""

import difflib
import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path

_MOST_COMPARED, _LONGEST_NAME = 50_000, 200


class Error(Exception):
    """The base of every error that pyomo-sd raises on purpose."""


class ModelError(Error):
    """A model, a distribution or a decision is wrong."""


class CreatorError(ModelError):
    """The user's own code raised an exception, which is this one's `__cause__`."""


class OptionError(Error):
    """An option is unknown or out of range."""


class UnsupportedError(Error):
    """The problem is sound, but has a feature that the method cannot handle."""


class NumericalError(Error):
    """No solver at hand could solve a subproblem reliably."""


class WorkerError(Error):
    """A worker process died, or another MPI rank failed."""


class FileError(Error):
    """A file is missing, malformed or cannot be written."""

    def __init__(self, path: Path | str, problem: str, line: int | None = None) -> None:
        super().__init__(path, problem, line)

    def __str__(self) -> str:
        path, problem, line = self.args
        return f"{path}: {problem}" if line is None else f"{path}, line {line}: {problem}"


class Signal(Exception):
    """Control flow, not a fault: it unwinds a method to its handler, and never reaches a user."""


class DataWarning(UserWarning):
    """The input was usable, but is probably not quite what its author meant."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def suggestion(name: str, known: Iterable[str], closeness: float = 0.6) -> str:
    """A sentence to append that offers the nearest known name, if any is near."""
    # Comparing is slow, so a huge name or a huge list gets less than its due.
    some = list(itertools.islice(known, _MOST_COMPARED)) if len(name) <= _LONGEST_NAME else []
    nearest = difflib.get_close_matches(name, some, n=1, cutoff=closeness)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def some_of(names: Iterable[str], most: int = 4) -> str:
    """A short list for a message: `a, b and 7 more`."""
    listed = list(names)
    shown = ", ".join(listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most} more"
