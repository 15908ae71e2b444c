"""The line structure that the core, time and stoch files share."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pyomo_sd.errors import FileError, UnsupportedError
from pyomo_sd.storage.files import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_FIRST_LINE = re.compile(r"(?:^|(?<=\r))[ \t]*([^*\s][^\r\n]*)", re.MULTILINE)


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

    def pairs(self, start: int) -> Iterator[tuple[str, float]]:
        """The name and value pairs from field `start` on."""
        for position in range(start, len(self.fields), 2):
            yield self.fields[position], self.value(position + 1)


@dataclass
class Section:
    header: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.header.keyword()


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def problem_name(path: Path) -> str:
    """The name on the file's first line, in capitals. Empty if it has none or cannot be read."""
    try:
        first = _FIRST_LINE.search(read_text(path))
    except FileError:  # it may belong to another problem
        return ""
    line = Line(path, 1, first[1].split() if first else [])
    return line.keyword(1) if line.keyword() in ("NAME", "TIME", "STOCH") else ""


def read_sections(
    path: Path, known: Collection[str], unsupported: Mapping[str, str] | None = None
) -> list[Section]:
    """The sections up to ENDATA. A header starts in the first column; data is indented.

    `unsupported` has the format's other sections, each with the feature that it declares.
    """
    sections: list[Section] = []
    headers, number, margin = {*known, *(unsupported or ())}, 0, 0
    for number, text in enumerate(re.split(r"\r\n|\n|\r", read_text(path).rstrip()), start=1):
        fields = text.split()
        if not fields or fields[0].startswith("*"):
            continue
        line = Line(path, number, fields)
        keyword = line.keyword()
        if sections and len(fields) > 1 and text[0].isspace() and keyword not in headers:
            sections[-1].lines.append(line)
            continue
        if keyword == "ENDATA" and len(fields) == 1:
            return sections
        indent = len(text) - len(text.lstrip())
        margin = margin if sections else indent
        if keyword in known and (not sections or _is_header(line, indent, margin)):
            sections.append(Section(line))
        elif unsupported and keyword in unsupported and _is_header(line, indent, margin):
            raise UnsupportedError(
                f"{line.place()}: {unsupported[keyword]} (section {keyword}) are "
                "not supported. Restate the problem without them, or use a solver that has them."
            )
        elif text[0].isspace() and sections:
            sections[-1].lines.append(line)
        else:
            raise line.error(
                f"{fields[0][:40]!r} is not a section that can be read here. The sections are "
                f"{', '.join(known)}; data lines follow one and start with a space."
            )
    raise FileError(path, "the file ends without ENDATA. It may have been cut short.", number)


def _is_header(line: Line, indent: int, margin: int) -> bool:
    """Whether a line opens a section, in a file that may be indented as a whole by `margin`."""
    if indent == 0 or len(line.fields) == 1:
        return True
    return indent == margin and not any(map(is_number, line.fields[2:]))
