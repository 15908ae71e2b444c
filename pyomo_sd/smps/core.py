"""The core file: one scenario, in MPS format."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.errors import FileError, suggestion
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row
from pyomo_sd.smps.lines import Line, Section, is_number, read_sections
from pyomo_sd.uncertainty.formula import Term, apply, multiply

MAX_NAMES = 2_000_000  # of rows and columns together
_SECTIONS = (
    *("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    *("QUADOBJ", "QMATRIX", "QSECTION"),
)
_UNSUPPORTED = {
    "SOS": "special ordered sets in a core file",
    "INDICATORS": "indicator constraints",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
}
_LIMITS = {"E": (0.0, 0.0), "L": (-math.inf, 0.0), "G": (0.0, math.inf)}
_VALUED_BOUNDS = ("UP", "LO", "FX", "UI", "LI", "SC", "SI")
_PLAIN_BOUNDS = ("FR", "MI", "PL", "BV")


@dataclass
class Core:
    """A linear model, and what the other two files need in order to refer to its parts."""

    model: NamedLinearModel
    objective: str = ""
    row_types: dict[str, str] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    vector_names: dict[str, str] = field(default_factory=dict)
    semicontinuous: dict[str, Line] = field(default_factory=dict)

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

    def finish(self) -> None:
        """Once all stages and random numbers are known, write what is not yet a plain row."""
        for row in self.model.rows.values():
            is_huge = isinstance(row.rhs, float) and abs(row.rhs) >= INFINITE_BOUND
            if is_huge and (row.lower == -math.inf if row.rhs > 0 else row.upper == math.inf):  # type: ignore[operator]
                row.rhs, row.lower, row.upper = 0.0, -math.inf, math.inf
        for name, line in self.semicontinuous.items():
            self._add_switch(name, line)

    def _add_switch(self, name: str, line: Line) -> None:
        """A binary variable that holds a semicontinuous column either at zero or in its bounds."""
        column, switch = self.model.columns[name], f"{name} is on"
        lower, upper = column.lower, column.upper
        column.lower, column.upper = apply("min", lower, 0.0), apply("max", upper, 0.0)
        if (lower, upper) == (column.lower, column.upper):
            return
        if any(isinstance(end, float) and abs(end) >= INFINITE_BOUND for end in (lower, upper)):
            raise line.error(f"the semicontinuous {name} needs finite bounds. Give it some.")
        self.model.columns[switch] = Column(0.0, 1.0, 0.0, True, column.stage, is_helper=True)
        for side, end, kind in (("lower", lower, "G"), ("upper", upper, "L")):
            coefficients = {name: 1.0, switch: multiply(-1.0, end)}
            self.model.rows[f"{switch} ({side})"] = Row(coefficients, 0.0, *_LIMITS[kind])
        self.model.is_reformulated = True


def read_core(path: Path) -> Core:
    reader = _CoreReader(path)
    for section in read_sections(path, _SECTIONS, _UNSUPPORTED):
        getattr(reader, section.name.lower())(section)
    if not reader.core.objective or not reader.core.model.columns:
        raise FileError(path, "needs an objective (a row of type N) and a COLUMNS section.")
    reader.settle_bounds()
    return reader.core


class _CoreReader:
    """Reads a core file, with one method named after each section."""

    def __init__(self, path: Path) -> None:
        self.core = Core(NamedLinearModel(path.name.split(".")[0], is_sense_assumed=True))
        self._wanted_objective: Line | None = None
        self._costed: set[str] = set()  # the columns with a cost of zero that was written out
        self._has_rhs: set[str] = set()
        self._has_lower: set[str] = set()
        self._has_upper: set[str] = set()
        self._negative: dict[str, int] = {}  # the lines of upper bounds below zero
        self._path = path

    def settle_bounds(self) -> None:
        for name, number in self._negative.items():
            if name not in self._has_lower:
                raise FileError(
                    self._path,
                    f"{name} has an upper bound below its lower bound of zero, on which solvers "
                    "disagree. Add a line of type MI or LO for it.",
                    number,
                )
        for name, column in self.core.model.columns.items():
            if column.integer and name not in self._has_lower and name not in self._has_upper:
                column.upper = 1.0  # as in HiGHS, CPLEX and Gurobi

    def name(self, section: Section) -> None:
        for line in section.lines:
            raise line.error("data before ROWS. Start a header in the first column.")
        self.core.model.name = " ".join(section.header.fields[1:]) or self.core.model.name

    def objsense(self, section: Section) -> None:
        line = _only_line(section)
        sense = line.keyword(-1).replace("ISE", "IZE")
        if sense not in ("MIN", "MINIMIZE", "MAX", "MAXIMIZE"):
            raise line.error("OBJSENSE must be MIN or MAX.")
        self.core.model.maximize = sense.startswith("MAX")
        self.core.model.is_sense_assumed = False

    def objname(self, section: Section) -> None:
        line = self._wanted_objective = _only_line(section)
        if self.core.model.columns and line.fields[-1] != self.core.objective:
            raise line.error("OBJNAME comes too late. Put it before ROWS.")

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
            self._require_room(line)

    def columns(self, section: Section) -> None:
        if line := self._wanted_objective:
            if self.core.row_types.get(line.fields[-1]) != "N":
                raise line.error("OBJNAME must name a row of type N.")
            self.core.objective = line.fields[-1]
        integer, columns = False, self.core.model.columns
        for line in section.lines:
            line.expect([3, 5], "column row value [row value]")
            if line.keyword(1).strip("'") == "MARKER" and not is_number(line.fields[2]):
                if line.keyword(2).strip("'") not in ("INTORG", "INTEND"):
                    raise line.error("only the markers 'INTORG' and 'INTEND' can be read.")
                integer = "INTORG" in line.keyword(2)
                continue
            name = sys.intern(line.fields[0])
            if name not in columns:
                columns[name] = Column(integer=integer)
                self._require_room(line)
            for row, value in line.pairs(1):
                self._add_coefficient(name, row, value, line)

    def rhs(self, section: Section) -> None:
        for line in section.lines:
            for row, value in self._vector_entries("RHS", line):
                if row in self._has_rhs:
                    own = self.core.model.rows.get(row)
                    constant = multiply(-1.0, self.core.model.constant)
                    _require_same(own.rhs if own else constant, value, f"row {row!r}", line)
                if row in self.core.model.rows or row == self.core.objective:
                    self._has_rhs.add(row)
                self.core.set_rhs(row, value)

    def ranges(self, section: Section) -> None:
        for line in section.lines:
            for row, value in self._vector_entries("RANGES", line):
                if row not in self.core.model.rows:
                    raise line.error(f"row {row!r} is of type N, and cannot have a range.")
                _require_same(self.core.ranges.setdefault(row, value), value, f"row {row!r}", line)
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
        products = self.core.model.products
        for line, pair, value in self._products(section):
            left, right = sorted(pair)
            if (left, right) in products:
                raise line.error(f"{left} and {right} are paired twice. Give one triangle only.")
            products[left, right] = value / (2 if left == right else 1)

    def qsection(self, section: Section) -> None:
        if section.header.fields[1:] not in ([], [self.core.objective]):
            raise section.header.error("quadratic constraints are not supported. Make it linear.")
        self.quadobj(section)

    def qmatrix(self, section: Section) -> None:
        """All of `Q`, which is symmetric."""
        products, unmatched = self.core.model.products, dict[tuple[str, str], tuple[float, int]]()
        for line, (left, right), value in self._products(section):
            if (right, left) in unmatched:
                _require_same(unmatched.pop((right, left))[0], value, f"{right} and {left}", line)
            elif (pair := (min(left, right), max(left, right))) in products:
                raise line.error(f"{left} and {right} are paired twice. Keep one.")
            else:
                products[pair] = value / (2 if left == right else 1)
                if left != right:
                    unmatched[left, right] = value, line.number
        for (left, right), (_, number) in unmatched.items():
            problem = f"QMATRIX lacks {right} {left}. Add it, or call the section QUADOBJ."
            raise FileError(self._path, problem, number)

    def _products(self, section: Section) -> Iterator[tuple[Line, tuple[str, str], float]]:
        for line in section.lines:
            line.expect([3, 5], "column column value")
            for other, value in line.pairs(1):
                left, right = sys.intern(line.fields[0]), sys.intern(other)
                for name in (left, right):
                    self.core.column(name, line)
                self._require_room(line)
                yield line, (left, right), value

    def _require_room(self, line: Line) -> None:
        model = self.core.model
        if len(self.core.row_types) + len(model.columns) + len(model.products) > MAX_NAMES:
            raise line.error(f"is past the limit of {MAX_NAMES:,} rows, columns and products.")

    def _add_coefficient(self, name: str, row: str, value: float, line: Line) -> None:
        if own := self.core.model.rows.get(row):
            _require_same(own.coefficients.setdefault(name, value), value, f"row {row!r}", line)
        elif row == self.core.objective:
            column = self.core.model.columns[name]
            if column.cost or name in self._costed:
                _require_same(column.cost, value, f"row {row!r}", line)
            column.cost = value
            if not value:
                self._costed.add(name)
        else:
            self.core.require_row(row, line)

    def _set_bound(self, kind: str, name: str, value: float, line: Line) -> None:
        column, name = self.core.column(name, line), sys.intern(name)
        column.integer |= kind in ("UI", "LI", "BV", "SI")
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            lower = -math.inf if kind in ("FR", "MI") else value
            if name in self._has_lower:
                _require_same(column.lower, lower, f"the lower bound of {name}", line)
            column.lower = lower
            self._has_lower.add(name)
        if kind not in ("LO", "LI", "MI"):
            upper = {"FR": math.inf, "PL": math.inf, "BV": 1.0}.get(kind, value)
            if name in self._has_upper:
                _require_same(column.upper, upper, f"the upper bound of {name}", line)
            column.upper = upper
            self._has_upper.add(name)
            if upper < 0:
                self._negative[name] = line.number
        if kind in ("SC", "SI"):
            self.core.semicontinuous[name] = Line(line.path, line.number, [])

    def _vector_entries(self, section: str, line: Line) -> list[tuple[str, float]]:
        line.expect([2, 3, 4, 5], "[set] row value [row value]")
        named = len(line.fields) % 2
        if named:
            self._require_one_vector(section, line.fields[0], line)
        entries = list(line.pairs(named, infinite=True))
        for row, _ in entries:
            self.core.require_row(row, line)
        return entries

    def _require_one_vector(self, section: str, name: str, line: Line) -> None:
        first = self.core.vector_names.setdefault(section, name)
        if name.upper() != first.upper():
            raise line.error(f"{section} has two sets, {first!r} and {name!r}. Keep only one.")


def _only_line(section: Section) -> Line:
    """The line that ends in a section's one word, which may be its header."""
    line = next(section.lines, section.header)
    for other in section.lines:
        raise other.error(f"{section.name} takes one word. Start a header in the first column.")
    return line


def _require_same(earlier: Term, value: float, owner: str, line: Line) -> None:
    """An entry may be repeated, but not contradicted."""
    if earlier != value:
        raise line.error(
            f"the entry for {owner} is {value:g} here but {earlier:g} on an earlier line. Keep one."
        )
