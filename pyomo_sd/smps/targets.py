"""The numbers of the core file that a stoch file can make random."""

from typing import NamedTuple

from pyomo_sd.smps.core import Core
from pyomo_sd.smps.lines import Line
from pyomo_sd.uncertainty.formula import Term, add, multiply

BOUND_KINDS = ("UP", "LO", "FX")


class Target(NamedTuple):
    kind: str  # RHS, RANGES, COEFFICIENT, or one of BOUND_KINDS
    column: str
    row: str

    def __str__(self) -> str:
        label = self.column if self.kind == "COEFFICIENT" else f"{self.kind} {self.column}"
        return f"{label.strip()} {self.row}".strip()


def leading_target(line: Line, core: Core) -> tuple[Target, int]:
    """What a data line is about, and the position of its first value."""
    fields = line.fields
    if len(fields) < 3:
        line.expect([3], "column row value")
    is_entry = fields[0] in core.model.columns and fields[1] in core.row_types
    if line.keyword() in BOUND_KINDS and len(fields) > 3 and not is_entry:
        core.column(fields[2], line)
        return Target(line.keyword(), fields[2], ""), 3
    return target_in_row(line, fields[1], core), 2


def target_in_row(line: Line, row: str, core: Core) -> Target:
    name = line.fields[0]
    core.require_row(row, line)
    if name not in core.model.columns:
        if name.upper() == core.vector_names.get("RANGES", "RANGES").upper():
            if row not in core.model.rows:
                raise line.error(f"row {row!r} is of type N, and cannot have a range.")
            return Target("RANGES", "", row)
        # Any other name could be a mistyped column, which must not pass as a right-hand side.
        if "RHS" in name.upper() or name.upper() in _rhs_names(core):
            return Target("RHS", "", row)
        core.column(name, line)
    return Target("COEFFICIENT", name, row)


def _rhs_names(core: Core) -> tuple[str, ...]:
    return (core.vector_names.get("RHS", "RHS").upper(), "RIGHT")


def stage_of(target: Target, core: Core) -> int:
    """The stage in which the number is first needed."""
    model = core.model
    if target.row in model.rows:
        return model.stage_of(model.rows[target.row])
    return model.columns[target.column].stage if target.column else model.stages


def core_value(target: Target, core: Core) -> float:
    value = _current(target, core)
    assert isinstance(value, float), "a target is made random only once"
    return value


def _current(target: Target, core: Core) -> Term:
    model, row = core.model, core.model.rows.get(target.row)
    if target.kind in BOUND_KINDS:
        column = model.columns[target.column]
        return column.upper if target.kind == "UP" else column.lower
    if target.kind == "RANGES":
        return core.ranges.get(target.row, 0.0)
    if target.row == core.objective:
        is_rhs = target.kind == "RHS"
        return multiply(-1.0, model.constant) if is_rhs else model.columns[target.column].cost
    if row is None:
        return 0.0
    return row.rhs if target.kind == "RHS" else row.coefficients.get(target.column, 0.0)


def make_random(target: Target, value: Term, mode: str, core: Core) -> None:
    """Replace the core's number by `value`, or add to it, or multiply it."""
    if mode != "REPLACE":
        value = (add if mode == "ADD" else multiply)(core_value(target, core), value)
    if target.kind == "RHS":
        core.set_rhs(target.row, value)
    elif target.kind == "RANGES":
        core.set_range(target.row, value)
    elif target.kind == "COEFFICIENT":
        core.set_coefficient(target.column, target.row, value)
    if target.kind in ("LO", "FX"):
        core.model.columns[target.column].lower = value
    if target.kind in ("UP", "FX"):
        core.model.columns[target.column].upper = value
