"""Runs the examples in the manual's pages, and compares or rewrites the outputs that they show.

`python tests/manual_pages.py [PAGE ...]` rewrites the outputs in those pages, or in all of them.

A `python` block is run, and a `text` block straight after it shows what it prints. In a `console`
block each `$ pyomo-sd` line is run, and any lines under it show what it prints. A block with
`title="NAME"` is a file, which is written for the blocks after it.
"""

import contextlib
import io
import math
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from pyomo_sd.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

BLOCK = re.compile(
    r'^```(?P<language>\w+)(?: title="(?P<file>[^"]+)")?\n(?P<code>(?s:.*?))^```\n'
    r"(?:\n```text\n(?P<shown>(?s:.*?))^```\n)?",
    re.MULTILINE,
)
COMMAND = re.compile(r"^\$ pyomo-sd (?P<line>.*)\n(?P<shown>(?:(?!\$ ).*\n)*)", re.MULTILINE)
SECONDS = re.compile(r"\b[\d.]+ s\b")
TIMED_TABLE = re.compile(r"^.*  (?P<columns>s(?: +MB)?)\n(?:.+\n)+", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")


class Output(NamedTuple):
    """What an example printed, and the place in its page that shows it."""

    start: int
    end: int
    printed: str


def has_examples(page: Path) -> bool:
    return bool(re.search(r"^```(python|console)$", page.read_text(), re.MULTILINE))


def outputs(text: str) -> list[Output]:
    """Run a page from top to bottom, in an empty folder that has the checkout's examples."""
    path = sys.path
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("examples", "tests"):
            Path(name).symlink_to(ROOT / name)
        sys.path = [str(ROOT), *path]
        try:
            return list(_outputs(text))
        finally:
            sys.path = path


def _outputs(text: str) -> Iterator[Output]:
    names: dict[str, object] = {}
    for block in BLOCK.finditer(text):
        if block["file"]:
            Path(block["file"]).write_text(block["code"])
        elif block["language"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(block["code"], names)
            if block["shown"] is not None:
                yield Output(*block.span("shown"), printed.getvalue())
        elif block["language"] == "console":
            for command in COMMAND.finditer(text, *block.span("code")):
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    assert main(shlex.split(command["line"])) == 0, command["line"]
                if command["shown"]:
                    yield Output(*command.span("shown"), printed.getvalue())


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and the same numbers but for their last digits.

    Timings are ignored. A half-width or a gap depends on where a run happened to stop, so it need
    only be of the same order.
    """
    ours, theirs = (NUMBER.split(_untimed(text)) for text in (shown, printed))
    if [part.split() for part in ours[::2]] != [part.split() for part in theirs[::2]]:
        return False
    for k, pair in enumerate(zip(ours[1::2], theirs[1::2], strict=True)):
        a, b = map(_value, pair)
        line = "".join(ours[: 2 * k + 1]).rpartition("\n")[2].strip()
        if line.endswith("+/-") or (line.startswith("gap") and "(" not in line):
            is_close = math.isclose(a, b, rel_tol=0.9, abs_tol=1e-4)
        else:
            is_close = math.isclose(a, b, rel_tol=0.01, abs_tol=max(_rounding(pair), 1e-6))
        if not is_close:
            return False
    return True


def _untimed(text: str) -> str:
    def without_last_columns(table: re.Match[str]) -> str:
        count = len(table["columns"].split())
        return "".join(f"{row.rsplit(maxsplit=count)[0]}\n" for row in table[0].splitlines())

    return SECONDS.sub("", TIMED_TABLE.sub(without_last_columns, text))


def _value(number: str) -> float:
    return float(number.replace(",", ""))


def _rounding(numbers: tuple[str, str]) -> float:
    """How far two figures of several digits may be apart if they only round different ways."""
    finest = min(map(Decimal, (number.replace(",", "") for number in numbers)), key=_last_place)
    is_fraction = _last_place(finest) < 0 and len(finest.as_tuple().digits) > 1
    return 1.01 * 10.0 ** _last_place(finest) if is_fraction else 0.0


def _last_place(number: Decimal) -> int:
    return number.as_tuple().exponent


def refreshed(text: str) -> str:
    for start, end, printed in reversed(outputs(text)):
        lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
        text = text[:start] + lines + text[end:]
    return text


if __name__ == "__main__":
    os.environ["PYOMO_SD_COMPILE"] = "wait"  # as in the tests
    for page in [Path(name).resolve() for name in sys.argv[1:]] or filter(has_examples, PAGES):
        page.write_text(refreshed(page.read_text()))
        print(page.relative_to(ROOT))
