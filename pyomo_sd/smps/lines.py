"""The line structure that the core, time and stoch files share."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from pyomo_sd.errors import FileError, UnsupportedError
from pyomo_sd.storage.files import read_text

MAX_BYTES, MAX_LINES = 2**28, 5_000_000
_LONGEST_LINE, _CHUNK = 10_000, 2**20  # in characters
_TITLES = ("NAME", "TIME", "STOCH")
_ONE_WORD_SECTIONS = ("OBJSENSE", "OBJNAME")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


@dataclass(slots=True)
class Line:
    path: Path
    number: int
    fields: list[str]

    def error(self, problem: str) -> FileError:
        return FileError(self.path, problem, self.number)

    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def keyword(self, position: int = 0, default: str = "") -> str:
        return self.fields[position].upper() if position < len(self.fields) else default

    def expect(self, counts: Collection[int], form: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected '{form}', but found {' '.join(self.fields)[:80]!r}.")

    def value(self, position: int, infinite: bool = False) -> float:
        text = self.fields[position]
        if infinite and _INFINITY.fullmatch(text):
            return float(text)
        if is_number(text):
            value = float(text.lower().replace("d", "e"))
            if infinite or math.isfinite(value):
                return value
        raise self.error(f"{text[:40]!r} is not a finite number. Write one such as 1.5 or 2E+3.")

    def pairs(self, start: int, infinite: bool = False) -> Iterator[tuple[str, float]]:
        """The name and value pairs from field `start` on."""
        for position in range(start, len(self.fields), 2):
            yield self.fields[position], self.value(position + 1, infinite)


@dataclass
class Section:
    header: Line
    lines: Iterator[Line]  # read as they are asked for, and only until the next section is

    @property
    def name(self) -> str:
        return self.header.keyword()


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def problem_name(path: Path) -> str:
    """The name on the file's first line, in capitals. Empty if it has none or cannot be read."""
    try:
        line = next(_lines(path))[0]
    except (FileError, StopIteration):  # it may belong to another problem
        return ""
    return line.keyword(1) if line.keyword() in _TITLES else ""


def read_sections(
    path: Path, known: Collection[str], unsupported: Mapping[str, str] | None = None
) -> Iterator[Section]:
    """The sections up to ENDATA. A header starts in the first column; data is usually indented.

    `unsupported` has the format's other sections, each with the feature that it declares.
    """
    lines = _under_headers(path, known, unsupported or {})
    for _, group in itertools.groupby(lines, lambda pair: pair[0].number):
        own = (line for _, line in group)
        yield Section(next(own), own)


def _under_headers(
    path: Path, known: Collection[str], unsupported: Mapping[str, str]
) -> Iterator[tuple[Line, Line]]:
    """Each line with the header of its section. A header comes with itself."""
    headers, lines, margin = {*known, *unsupported}, _lines(path), 0
    header = line = None
    for line, text in lines:
        keyword, is_alone = line.keyword(), len(line.fields) == 1
        if header and not is_alone and text[0].isspace() and keyword not in headers:
            yield header, line
            continue
        if keyword == "ENDATA" and is_alone:
            return _require_no_more(lines, headers, line)
        indent = len(text) - len(text.lstrip())
        margin = margin if header else indent
        if keyword in known and (not header or _is_header(line, indent, margin)):
            yield (header := line), line
        elif keyword in unsupported and _is_header(line, indent, margin):
            raise UnsupportedError(
                f"{line.place()}: {unsupported[keyword]} (section {keyword}) are "
                "not supported. Restate the problem without them, or use a solver that has them."
            )
        elif header and (indent or _is_unindented_data(line, header)):
            yield header, line
        else:
            raise line.error(
                f"{line.fields[0][:40]!r} is not a section that can be read here. The sections are "
                f"{', '.join(known)}; data lines follow one and start with a space."
            )
    problem = "the file ends without ENDATA. It may have been cut short."
    raise FileError(path, problem, line.number if line else 1)


def _lines(path: Path) -> Iterator[tuple[Line, str]]:
    """The lines that are neither blank nor comments, each with its text."""
    whole = read_text(path, MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    if whole.count("\n") > MAX_LINES:
        raise FileError(path, f"is over the limit of {MAX_LINES:,} lines.")
    start = number = 0
    while start < len(whole):
        stop = found if (found := whole.find("\n", start + _CHUNK)) >= 0 else len(whole)
        for text in whole[start:stop].split("\n"):
            number += 1
            if len(text) > _LONGEST_LINE and not text.lstrip().startswith("*"):
                raise FileError(path, f"is over the limit of {_LONGEST_LINE:,} characters.", number)
            fields = text[:_LONGEST_LINE].split()
            if fields and not fields[0].startswith("*"):
                yield Line(path, number, fields), text
        start = stop + 1


def _require_no_more(lines: Iterator[tuple[Line, str]], headers: set[str], end: Line) -> None:
    """Notes may follow ENDATA, but not sections or data."""
    for line, text in lines:
        is_data = text[0].isspace() and len(line.fields) > 2 and is_number(line.fields[-1])
        is_header = line.keyword() in headers and (line.fields[0] in headers or not line.fields[3:])
        if is_header or is_data:
            raise line.error(
                f"this follows the ENDATA of line {end.number}. To have it read, remove that "
                "ENDATA. Otherwise start these lines with *."
            )


def _is_header(line: Line, indent: int, margin: int) -> bool:
    """Whether a line opens a section, in a file that may be indented as a whole by `margin`."""
    if len(line.fields) == 1 or (indent == 0 and line.keyword() in _TITLES):
        return True
    return indent in (0, margin) and not any(map(is_number, line.fields[2:]))


def _is_unindented_data(line: Line, header: Line) -> bool:
    if header.keyword() in _ONE_WORD_SECTIONS:
        return len(header.fields) == 1
    is_typed = len(line.fields) > 1 and len(line.fields[0]) <= 2  # as rows and bounds are
    return header.keyword() not in _TITLES and (is_typed or len(line.fields) > 2)
