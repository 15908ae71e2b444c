"""A run's progress: a plain log if one is asked for, else a display on a terminal, else nothing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from pyomo_sd.runtime.launcher import launched_rank
from pyomo_sd.runtime.run import Progress


@contextmanager
def reporting(log: TextIO | None) -> Iterator[Progress]:
    if launched_rank():  # only rank 0 prints
        yield Progress()
    elif log is not None:
        yield _Log(log)
    elif sys.stderr is not None and sys.stderr.isatty():
        with _displaying() as display:
            yield display
    else:
        yield Progress()


class _Log(Progress):
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._started = time.monotonic()

    def milestone(self, text: str) -> None:
        line = f"[{time.monotonic() - self._started:7.2f} s] {text}"
        with suppress(OSError):  # a log that fails must not cost the answer
            print(line, file=self._stream, flush=True)


class _Display(Progress):
    """Progress as stored text, which the terminal's display reads at its own pace."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._stage, self._activity, self._milestone = "", "starting", ""

    def stage(self, text: str) -> None:
        self._stage = text

    def activity(self, text: str) -> None:
        self._activity = text

    def milestone(self, text: str) -> None:
        self._milestone = text

    def text(self) -> str:
        doing = ": ".join(filter(None, (self._stage, self._activity)))
        return f"{time.monotonic() - self._started:.0f} s  {doing}\n{self._milestone}".strip()


@contextmanager
def _displaying() -> Iterator[Progress]:
    from rich.console import Console  # only a terminal needs it
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    display, spinner = _Display(), Spinner("dots")

    def frame() -> Spinner:
        spinner.update(text=Text(display.text()))
        return spinner

    console = Console(stderr=True)
    # Nothing is redirected, since a worker could inherit the console's lock while it is held.
    plain: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
    with Live(console=console, get_renderable=frame, transient=True, **plain):
        yield display
