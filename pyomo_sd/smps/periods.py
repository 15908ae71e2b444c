"""The time file: which columns and rows belong to which stage."""

from pathlib import Path

from pyomo_sd.errors import FileError, some_of
from pyomo_sd.smps.core import Core
from pyomo_sd.smps.lines import Line, Section, read_sections

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


def read_periods(path: Path, core: Core) -> list[str]:
    """Mark the stages in the core's linear model, and return the names of the periods."""
    sections = {section.name: section for section in read_sections(path, _SECTIONS)}
    if "PERIODS" not in sections:
        raise FileError(path, "has no PERIODS section. List the periods under one.")
    periods = sections["PERIODS"]
    core.model.stages = len(periods.lines)
    if len(periods.lines) < 2:
        raise periods.header.error("a stochastic program needs two periods. List both.")
    if "COLUMNS" in sections:
        return _read_explicit(sections, core)
    return _read_implicit(periods.lines, core)


def _read_implicit(lines: list[Line], core: Core) -> list[str]:
    """Each line gives a period's first column and first row."""
    for line in lines:
        if len(line.fields) < 3:
            line.expect([3], "column row period")
        core.column(line.fields[0], line)
        core.require_row(line.fields[1], line)
    columns, rows = list(core.model.columns), list(core.row_types)
    starts = [(columns.index(line.fields[0]), rows.index(line.fields[1])) for line in lines]
    if starts[0][0] != 0:
        raise lines[0].error(f"the first period must start at the first column, {columns[0]!r}.")
    for line, before, start in zip(lines[1:], starts, starts[1:], strict=False):
        if start[0] <= before[0] or (start[1] < before[1] and line is not lines[1]):
            raise line.error("a period must start after the one before it. Put them in order.")
    for stage, (first_column, first_row) in enumerate(starts, start=1):
        for name in columns[first_column:]:
            core.model.columns[name].stage = stage
        for name in rows[first_row:]:
            if name in core.model.rows:
                core.model.rows[name].stage = stage
    return [" ".join(line.fields[2:]) for line in lines]


def _read_explicit(sections: dict[str, Section], core: Core) -> list[str]:
    """Each column and each row is listed with its period."""
    names = [" ".join(line.fields) for line in sections["PERIODS"].lines]
    listed = sections["COLUMNS"]
    for line in listed.lines:
        core.column(line.fields[0], line).stage = _stage(line, names)
    given = {line.fields[0] for line in listed.lines}
    if missing := [name for name in core.model.columns if name not in given]:
        raise listed.header.error(f"no period is given for {some_of(missing)}. List every column.")
    if not core.model.first_stage:
        raise listed.header.error("the first period has no column. Give it one.")
    for line in sections["ROWS"].lines if "ROWS" in sections else []:
        core.require_row(line.fields[0], line)
        if line.fields[0] in core.model.rows:
            core.model.rows[line.fields[0]].stage = _stage(line, names)
    return names


def _stage(line: Line, names: list[str]) -> int:
    name = " ".join(line.fields[1:])
    if name not in names:
        raise line.error(f"period {name!r} is not under PERIODS. Use one of {some_of(names)}.")
    return 1 + names.index(name)
