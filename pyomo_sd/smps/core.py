"""The core file: one scenario, in MPS format."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from pyomo_sd.errors import FileError, suggestion, warn
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row
from pyomo_sd.smps.lines import Line, Section, is_number, read_sections
from pyomo_sd.uncertainty.formula import Term, apply, multiply

_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ")
_UNSUPPORTED = {
    "SOS": "special ordered sets in a core file",
    "INDICATORS": "indicator constraints",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
}
_LIMITS = {"E": (0.0, 0.0), "L": (-math.inf, 0.0), "G": (0.0, math.inf)}
_VALUED_BOUNDS = ("UP", "LO", "FX", "UI", "LI")
_PLAIN_BOUNDS = ("FR", "MI", "PL", "BV")


@dataclass
class Core:
    """A linear model, and what the other two files need in order to refer to its parts."""

    model: NamedLinearModel
    objective: str = ""
    row_types: dict[str, str] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    vector_names: dict[str, str] = field(default_factory=dict)

    def require_row(self, name: str, line: Line) -> None:
        if name not in self.row_types:
            hint = suggestion(name, self.row_types)
            raise line.error(f"row {name!r} is not in the ROWS of the core file.{hint}")

    def column(self, name: str, line: Line) -> Column:
        if name not in self.model.columns:
            hint = suggestion(name, self.model.columns)
            raise line.error(f"column {name!r} is not in the COLUMNS of the core file.{hint}")
        return self.model.columns[name]

    def set_coefficient(self, column: str, row: str, value: Term) -> None:
        if row == self.objective:
            self.model.columns[column].cost = value
        elif row in self.model.rows:
            self.model.rows[row].coefficients[column] = value

    def set_rhs(self, row: str, value: Term) -> None:
        if row == self.objective:
            self.model.constant = multiply(-1.0, value)
        elif row in self.model.rows:
            self.model.rows[row].rhs = value

    def set_range(self, name: str, width: Term) -> None:
        row, kind = self.model.rows[name], self.row_types[name]
        if kind == "E":
            row.lower, row.upper = apply("min", width, 0.0), apply("max", width, 0.0)
        elif kind == "G":
            row.upper = apply("abs", width)
        else:
            row.lower = multiply(-1.0, apply("abs", width))


def read_core(path: Path) -> Core:
    reader = _CoreReader(path)
    for section in read_sections(path, _SECTIONS, _UNSUPPORTED):
        getattr(reader, section.name.lower())(section)
    if not reader.core.objective or not reader.core.model.columns:
        raise FileError(path, "needs an objective (a row of type N) and a COLUMNS section.")
    return reader.core


class _CoreReader:
    """Reads a core file, with one method named after each section."""

    def __init__(self, path: Path) -> None:
        self.core = Core(NamedLinearModel(path.name.split(".")[0], is_sense_assumed=True))
        self._given: dict[tuple[str, str, str], tuple[float, int]] = {}
        self._has_lower: set[str] = set()

    def name(self, section: Section) -> None:
        if section.lines:
            raise section.lines[0].error("data before ROWS. Start a header in the first column.")
        self.core.model.name = " ".join(section.header.fields[1:]) or self.core.model.name

    def objsense(self, section: Section) -> None:
        line = section.lines[0] if section.lines else section.header
        sense = line.fields[-1].upper()
        if sense not in ("MIN", "MINIMIZE", "MAX", "MAXIMIZE"):
            raise line.error("OBJSENSE must be MIN or MAX.")
        self.core.model.maximize = sense.startswith("MAX")
        self.core.model.is_sense_assumed = False

    def rows(self, section: Section) -> None:
        for line in section.lines:
            line.expect([2], "type name")
            kind, name = line.keyword(), line.fields[1]
            if name in self.core.row_types:
                raise line.error(f"row {name!r} is declared twice. Rename one.")
            if kind in _LIMITS:
                self.core.model.rows[name] = Row({}, 0.0, *_LIMITS[kind])
            elif kind != "N":
                raise line.error(f"{kind!r} is not a row type. Use N, E, L or G.")
            elif not self.core.objective:
                self.core.objective = name  # later rows of type N restrict nothing
            self.core.row_types[name] = kind

    def columns(self, section: Section) -> None:
        integer = False
        for line in section.lines:
            line.expect([3, 5], "column row value [row value]")
            if line.keyword(1).strip("'") == "MARKER" and not is_number(line.fields[2]):
                if line.keyword(2).strip("'") not in ("INTORG", "INTEND"):
                    raise line.error("only the markers 'INTORG' and 'INTEND' can be read.")
                integer = "INTORG" in line.keyword(2)
                continue
            name = line.fields[0]
            self.core.model.columns.setdefault(name, Column(integer=integer))
            for row, value in line.pairs(1):
                self._note("COLUMNS", name, row, value, line)
                self.core.set_coefficient(name, row, value)

    def rhs(self, section: Section) -> None:
        for line in section.lines:
            for row, value in self._vector_entries("RHS", line):
                self.core.set_rhs(row, value)

    def ranges(self, section: Section) -> None:
        for line in section.lines:
            for row, value in self._vector_entries("RANGES", line):
                if row not in self.core.model.rows:
                    raise line.error(f"row {row!r} is of type N, and cannot have a range.")
                self.core.ranges[row] = value
                self.core.set_range(row, value)

    def bounds(self, section: Section) -> None:
        for line in section.lines:
            kind = line.keyword()
            if kind in _VALUED_BOUNDS:
                line.expect([3, 4], f"{kind} [set] column value")
                names, value = line.fields[1:-1], line.value(-1, infinite=True)
            elif kind in _PLAIN_BOUNDS:
                line.expect([2, 3, 4], f"{kind} [set] column")
                names, value = line.fields[1:3], 0.0
            else:
                known = ", ".join(_VALUED_BOUNDS + _PLAIN_BOUNDS)
                raise line.error(f"bound type {kind!r} cannot be read. The types are {known}.")
            if len(names) == 2:
                self._require_one_vector("BOUNDS", names[0], line)
            self._set_bound(kind, names[-1], value, line)

    def quadobj(self, section: Section) -> None:
        """One triangle of `Q`, where the objective gains `x Q x / 2`."""
        for line in section.lines:
            line.expect([3], "column column value")
            left, right = sorted(line.fields[:2])
            for name in (left, right):
                self.core.column(name, line)
            if (left, right) in self.core.model.products:
                raise line.error(f"{left} and {right} are paired twice. Give one triangle only.")
            self.core.model.products[left, right] = line.value(2) / (2 if left == right else 1)

    def _set_bound(self, kind: str, name: str, value: float, line: Line) -> None:
        column = self.core.column(name, line)
        column.integer |= kind in ("UI", "LI", "BV")
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            column.lower = -math.inf if kind in ("FR", "MI") else value
            self._has_lower.add(name)
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            column.upper = {"FR": math.inf, "PL": math.inf, "BV": 1.0}.get(kind, value)
        if kind in ("UP", "UI") and value < 0 and name not in self._has_lower:
            column.lower = -math.inf
            warn(f"{line.place()}: a negative upper bound removes {name}'s lower bound of zero.")

    def _vector_entries(self, section: str, line: Line) -> list[tuple[str, float]]:
        line.expect([2, 3, 4, 5], "[set] row value [row value]")
        named = len(line.fields) % 2
        if named:
            self._require_one_vector(section, line.fields[0], line)
        entries = list(line.pairs(named))
        for row, value in entries:
            self._note(section, "", row, value, line)
        return entries

    def _require_one_vector(self, section: str, name: str, line: Line) -> None:
        first = self.core.vector_names.setdefault(section, name)
        if name.upper() != first.upper():
            raise line.error(f"{section} has two sets, {first!r} and {name!r}. Keep only one.")

    def _note(self, section: str, column: str, row: str, value: float, line: Line) -> None:
        """An entry may be repeated, but not contradicted."""
        self.core.require_row(row, line)
        earlier, number = self._given.setdefault((section, column, row), (value, line.number))
        if earlier != value:
            raise line.error(
                f"this entry of row {row!r} is {value:g} here but {earlier:g} on line {number}. "
                "Keep one."
            )
