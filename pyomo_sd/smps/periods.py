"""The time file: which columns and rows belong to which stage."""

import itertools
from pathlib import Path
from typing import NamedTuple

from pyomo_sd.errors import FileError, some_of
from pyomo_sd.smps.core import Core
from pyomo_sd.smps.lines import Line, Section, read_sections

MAX_PERIODS = 100_000
_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


class Listed(NamedTuple):
    """What is kept of a section: the lines of PERIODS, or the names under ROWS or COLUMNS."""

    header: Line
    lines: list[Line]
    names: set[str]


def read_periods(path: Path, core: Core) -> dict[str, int]:
    """Mark the stages in the core's linear model, and return each period's stage by its name."""
    sections: dict[str, Listed] = {}
    for section in read_sections(path, _SECTIONS):
        listed = sections.setdefault(section.name, Listed(section.header, [], set()))
        if section.name in ("ROWS", "COLUMNS") and "PERIODS" in sections:
            _mark(section, _places(sections["PERIODS"].lines, 0), core, listed.names)
        elif section.name == "PERIODS":
            listed.lines.extend(itertools.islice(section.lines, MAX_PERIODS + 1))
        else:
            for line in section.lines:
                raise line.error("data before PERIODS. Put that section first.")
    if "PERIODS" not in sections:
        raise FileError(path, "has no PERIODS section. List the periods under one.")
    periods = sections["PERIODS"]
    core.model.stages = len(periods.lines)
    if len(periods.lines) < 2:
        raise periods.header.error("a stochastic program needs two periods. List both.")
    if len(periods.lines) > MAX_PERIODS:
        raise periods.lines[-1].error(f"is past the limit of {MAX_PERIODS:,} periods.")
    if "COLUMNS" in sections:
        _require_all(sections["COLUMNS"], core)
        return _places(periods.lines, 0)
    _read_implicit(periods.lines, core)
    return _places(periods.lines, 2)


def stage_named(name: str, periods: dict[str, int]) -> int | None:
    return periods.get(name) or periods.get(name.upper())


def _places(lines: list[Line], start: int) -> dict[str, int]:
    """Each period's stage by its name. Capitals follow, for a name that is typed otherwise."""
    names = [" ".join(line.fields[start:]) for line in lines]
    places: dict[str, int] = {}
    for stage, (name, line) in enumerate(zip(names, lines, strict=True), start=1):
        if places.setdefault(name, stage) != stage and len(lines) > 2:
            raise line.error(f"period {name!r} is listed twice. Rename one.")
    for name, stage in list(places.items()):
        places.setdefault(name.upper(), stage)
    return places


def _read_implicit(lines: list[Line], core: Core) -> None:
    """Each line gives a period's first column and first row."""
    for line in lines:
        if len(line.fields) < 3:
            line.expect([3], "column row period")
        core.column(line.fields[0], line)
        core.require_row(line.fields[1], line)
    columns, rows = list(core.model.columns), list(core.row_types)
    named = [{line.fields[k] for line in lines} for k in (0, 1)]
    column_at, row_at = (
        {name: k for k, name in enumerate(own) if name in wanted}
        for own, wanted in zip((columns, rows), named, strict=True)
    )
    starts = [(column_at[line.fields[0]], row_at[line.fields[1]]) for line in lines]
    if starts[0][0] != 0:
        raise lines[0].error(f"the first period must start at the first column, {columns[0]!r}.")
    for line, before, start in zip(lines[1:], starts, starts[1:], strict=False):
        if start[0] <= before[0] or (start[1] < before[1] and line is not lines[1]):
            raise line.error("a period must start after the one before it. Put them in order.")
    ends = [*starts[1:], (len(columns), len(rows))]
    for stage, (start, end) in enumerate(zip(starts, ends, strict=True), start=1):
        for name in columns[start[0] : end[0]]:
            core.model.columns[name].stage = stage
        for name in filter(core.model.rows.__contains__, rows[start[1] : end[1]]):
            core.model.rows[name].stage = stage


def _mark(section: Section, periods: dict[str, int], core: Core, seen: set[str]) -> None:
    """In an explicit file, each column and each row is listed with its period."""
    for line in section.lines:
        name, period = line.fields[0], " ".join(line.fields[1:])
        if section.name == "ROWS":
            core.require_row(name, line)
        own = core.model.rows.get(name) if section.name == "ROWS" else core.column(name, line)
        if own is None:
            continue
        if (stage := stage_named(period, periods)) is None:
            known = some_of(periods)
            raise line.error(f"period {period!r} is not under PERIODS. Use one of {known}.")
        if name in seen and own.stage != stage:
            raise line.error(f"{name} is listed in two periods. Keep one.")
        own.stage = stage
        seen.add(name)


def _require_all(listed: Listed, core: Core) -> None:
    if missing := [name for name in core.model.columns if name not in listed.names]:
        raise listed.header.error(f"no period is given for {some_of(missing)}. List every column.")
    if not core.model.first_stage:
        raise listed.header.error("the first period has no column. Give it one.")
