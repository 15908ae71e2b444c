"""The time file: which columns and rows belong to which stage."""

from pathlib import Path

from pyomo_sd.program.errors import FileError, UnsupportedError, some_of
from pyomo_sd.smps.core import Core
from pyomo_sd.smps.lines import Line, Section, read_sections

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


def read_periods(path: Path, core: Core) -> list[str]:
    """Mark the stages in the core's draft, and return the names of the two periods."""
    sections = {section.name: section for section in read_sections(path, _SECTIONS)}
    if "PERIODS" not in sections:
        raise FileError(path, "has no PERIODS section. List the two periods under one.")
    periods = sections["PERIODS"]
    if len(periods.lines) > 2:
        raise UnsupportedError(
            f"{periods.lines[2].place()}: the problem has {len(periods.lines)} stages, and the "
            "solvers take two. Merge the later periods, or solve it with mpi-sppy."
        )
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
    columns, rows = list(core.draft.columns), list(core.row_types)
    first, second = (columns.index(line.fields[0]) for line in lines)
    if first != 0:
        raise lines[0].error(f"the first period must start at the first column, {columns[0]!r}.")
    if second == 0:
        raise lines[1].error("the second period must start at a later column than the first.")
    for name in columns[:second]:
        core.draft.columns[name].first_stage = True
    for name in rows[rows.index(lines[1].fields[1]) :]:
        if name in core.draft.rows:
            core.draft.rows[name].second_stage = True
    return [" ".join(line.fields[2:]) for line in lines]


def _read_explicit(sections: dict[str, Section], core: Core) -> list[str]:
    """Each column and each row is listed with its period."""
    names = [" ".join(line.fields) for line in sections["PERIODS"].lines]
    listed = sections["COLUMNS"]
    for line in listed.lines:
        core.column(line.fields[0], line).first_stage = _period(line, names) == 0
    given = {line.fields[0] for line in listed.lines}
    if missing := [name for name in core.draft.columns if name not in given]:
        raise listed.header.error(f"no period is given for {some_of(missing)}. List every column.")
    if not any(column.first_stage for column in core.draft.columns.values()):
        raise listed.header.error("the first period has no column. Give it one.")
    for line in sections["ROWS"].lines if "ROWS" in sections else []:
        core.require_row(line.fields[0], line)
        if line.fields[0] in core.draft.rows:
            core.draft.rows[line.fields[0]].second_stage = _period(line, names) == 1
    return names


def _period(line: Line, names: list[str]) -> int:
    name = " ".join(line.fields[1:])
    if name not in names:
        raise line.error(f"period {name!r} is not under PERIODS. Use {names[0]!r} or {names[1]!r}.")
    return names.index(name)
