"""A linear model as an MPS file."""

import math
import re
from collections.abc import Callable, Iterable, Iterator

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row, limit_row_name
from pyomo_sd.uncertainty.formula import Operation, Term, add, multiply

# Gives the core's number for a term, and hears the fields by which a stoch file would name it.
Number = Callable[[str, Term], float]
# HiGHS takes a line that starts with one of these words for a header, however it is indented.
_HEADERS = "NAME|OBJSENSE|QSECTION|QCMATRIX|CSECTION"
_UNSAFE = re.compile(rf"\s|^[*$]|^$|^(?=(.?MARKER.?|{_HEADERS})$)", re.IGNORECASE)


def safe_names(names: Iterable[str]) -> dict[str, str]:
    """Distinct names that are one field each, and start no comment and no section."""
    listed = list(names)
    taken, safe = set(listed), {}
    for name in listed:
        new = _UNSAFE.sub("_", name)
        safe[name] = name if new == name else _unused(new, taken)
    return safe


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


class CoreWriter:
    """Writes a core file, with rows and columns in order of stage for an implicit time file."""

    def __init__(self, model: NamedLinearModel, number: Number) -> None:
        self._model, self._number = model, number
        self.title = safe_names([model.name])[model.name]
        self._names = safe_names(sorted(model.columns, key=lambda name: model.columns[name].stage))
        self.columns = {new: model.columns[name] for name, new in self._names.items()}
        rows = dict(_writable_rows(model))
        ordered = safe_names(sorted(rows, key=lambda name: model.stage_of(rows[name])))
        self.rows = {new: rows[name] for name, new in ordered.items()}
        taken = {name.upper() for name in (*self.columns, *self.rows)}
        self.objective, self._rhs, self._ranges, self._bounds = (
            _unused(name, taken) for name in ("OBJECTIVE", "RHS", "RANGES", "BOUNDS")
        )

    def text(self) -> str:
        sense = ["OBJSENSE", "    MAX"] if self._model.maximize else []
        shapes = {name: _shape(row) for name, row in self.rows.items()}
        lines = [f"NAME {self.title}", *sense, "ROWS", f" N  {self.objective}"]
        lines += [f" {kind}  {name}" for name, (kind, _, _) in shapes.items()]
        lines += ["COLUMNS", *self._column_lines()]
        sides = {name: rhs for name, (_, rhs, _) in shapes.items()}
        sides[self.objective] = multiply(-1.0, self._model.constant)
        lines += ["RHS", *self._entries(self._rhs, sides)]
        ranges = self._entries(
            self._ranges, {name: width for name, (_, _, width) in shapes.items()}
        )
        bounds = [
            line for name, one in self.columns.items() for line in self._bound_lines(name, one)
        ]
        for header, data in (("RANGES", ranges), ("BOUNDS", bounds), ("QUADOBJ", self._products())):
            lines += [header, *data] if data else []
        return "\n".join([*lines, "ENDATA", ""])

    def _entries(self, owner: str, terms: dict[str, Term]) -> list[str]:
        return [self._line(f"{owner}  {row}", term) for row, term in terms.items() if term != 0]

    def _line(self, fields: str, term: Term) -> str:
        return f"    {fields}  {self._number(fields, term)!r}"

    def _column_lines(self) -> Iterator[str]:
        entries: dict[str, dict[str, Term]] = {name: {} for name in self.columns}
        for row_name, row in self.rows.items():
            for name, term in row.coefficients.items():
                entries[self._names[name]][row_name] = term
        for name, column in self.columns.items():
            lines = [self._line(f"{name}  {self.objective}", column.cost)]
            lines += self._entries(name, entries[name])
            if column.integer:
                lines = ["    M  'MARKER'  'INTORG'", *lines, "    M  'MARKER'  'INTEND'"]
            yield from lines

    def _bound_lines(self, name: str, column: Column) -> Iterator[str]:
        """A column's bounds in full, since readers disagree on the defaults."""
        lower, upper, fields = column.lower, column.upper, f"{self._bounds}  {name}"
        if lower == upper:
            yield self._line(f"FX {fields}", lower)
        elif (lower, upper) != (0, math.inf) or column.integer:
            yield f"    MI {fields}" if _is_infinite(lower) else self._line(f"LO {fields}", lower)
            yield f"    PL {fields}" if _is_infinite(upper) else self._line(f"UP {fields}", upper)

    def _products(self) -> list[str]:
        return [
            self._line(f"{self._names[a]}  {self._names[b]}", multiply(1.0 + (a == b), term))
            for (a, b), term in self._model.products.items()
        ]


def _is_infinite(limit: Term) -> bool:
    return isinstance(limit, float) and abs(limit) >= INFINITE_BOUND


def _writable_rows(model: NamedLinearModel) -> Iterator[tuple[str, Row]]:
    """The rows that have a limit. One whose limits may cross becomes two, as no range can."""
    for name, row in model.rows.items():
        sides = [not _is_infinite(row.lower), not _is_infinite(row.upper)]
        if all(sides) and _range(row) is None:
            yield name, Row(row.coefficients, row.rhs, row.lower, math.inf, row.stage)
            upper = Row(row.coefficients, row.rhs, -math.inf, row.upper, row.stage)
            yield limit_row_name("upper", name), upper
        elif any(sides):
            yield name, row


def _shape(row: Row) -> tuple[str, Term, Term]:
    """The row's type, right-hand side and range."""
    if _is_infinite(row.lower):
        return "L", add(row.rhs, row.upper), 0.0
    if _is_infinite(row.upper):
        return "G", add(row.rhs, row.lower), 0.0
    found = _range(row)
    assert found is not None
    return found


def _range(row: Row) -> tuple[str, Term, Term] | None:
    match row.lower, row.upper:
        case float(lower), float(upper) if lower <= upper:
            if upper == 0 > lower:
                return "L", row.rhs, -lower
            return "E" if lower == upper else "G", add(row.rhs, lower), upper - lower
        # The forms in which a random range is read.
        case 0.0, Operation("abs", (width,)):
            return "G", row.rhs, width
        case Operation("product", (-1.0, Operation("abs", (width,)))), 0.0:
            return "L", row.rhs, width
        case Operation("min", (width, 0.0)), Operation("max", (other, 0.0)) if width == other:
            return "E", row.rhs, width
    return None
