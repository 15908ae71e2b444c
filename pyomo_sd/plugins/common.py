"""What Pyomo's two solver interfaces share: the log's destinations, the version, the refusal."""

import io
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any, TextIO

from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_sd.errors import OptionError
from pyomo_sd.results.solution import Solution


class Log(io.StringIO):
    """A run's log, which is kept, and passed on to some streams as it comes."""

    def __init__(self, streams: Iterable[TextIO]) -> None:
        super().__init__()
        self._streams = list(streams)

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return super().write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()

    def close(self) -> None:
        self._streams = []  # they are their owner's to close
        super().close()


def package_version() -> tuple[int, ...]:
    return tuple(int(part) for part in metadata.version("pyomo-sd").split(".")[:3])


def require_no_method(options: Mapping[str, Any]) -> None:
    if "method" in options:
        raise OptionError("A solver has no option method. Its name chooses the method.")


def require_optimal(solution: Solution) -> None:
    if solution.status != "converged":
        raise explained(NoOptimalSolutionError(), ending(solution))


def ending(solution: Solution) -> str:
    return " ".join([f"{solution.status}.", *solution.notes])


def explained(error: Exception, reason: str) -> Exception:
    """Pyomo's error with our reason as a note, since not every version takes a message."""
    error.add_note(f"pyomo-sd: {reason}")
    return error
