"""The stoch file: the distributions of the random entries."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyomo_sd.errors import warn
from pyomo_sd.smps.core import Core
from pyomo_sd.smps.families import FAMILIES, quantiles
from pyomo_sd.smps.lines import Line, Section, read_sections
from pyomo_sd.smps.targets import (
    Target,
    core_value,
    leading_target,
    make_random,
    stage_of,
    target_in_row,
)
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution, Table
from pyomo_sd.uncertainty.formula import Parameter
from pyomo_sd.uncertainty.probabilities import probability_fault, with_zeros_kept

_SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
_UNSUPPORTED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "simple recourse penalties",
    "ROBUST": "quadratic recourse penalties",
    "PLINQUAD": "piecewise linear-quadratic penalties",
    "NODES": "trees given node by node",
    "DISTRIB": "distributions defined apart from their entries",
}
_MODES = ("REPLACE", "ADD", "MULTIPLY")


@dataclass
class _Realisation:
    line: Line
    probability: float
    values: dict[Target, float]
    path: tuple[str, ...] = ()


def read_stoch(
    path: Path, core: Core, periods: list[str], gives_deviations: bool
) -> JointDistribution:
    """Make the entries random in the core's linear model, and return their distribution."""
    reader = _StochReader(core, periods, gives_deviations)
    for section in read_sections(path, _SECTIONS, _UNSUPPORTED):
        if section.name in ("INDEP", "BLOCKS", "SCENARIOS"):
            reader.read(section)
        elif section.lines:
            raise section.lines[0].error("data before INDEP, BLOCKS or SCENARIOS. Add a header.")
    reader.warn_of_oddities()
    return JointDistribution(reader.factors, reader.names, reader.stages)


class _StochReader:
    def __init__(self, core: Core, periods: list[str], gives_deviations: bool) -> None:
        self.stages: list[int] = []
        self._gives_deviations = gives_deviations
        self._stated: dict[int, int] = {}  # the stage that a line names, by its number
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self._core = core
        self._periods = periods
        self._mode = "REPLACE"
        self._declared: dict[Target, Line] = {}
        self._strange_periods: dict[str, Line] = {}
        self._late_cost = ""
        self._needed: dict[Target, int] = {}

    def read(self, section: Section) -> None:
        header = section.header
        family, self._mode = header.keyword(1, "DISCRETE"), header.keyword(2, "REPLACE")
        if self._mode not in _MODES:
            raise header.error(f"{self._mode!r} is not one of {', '.join(_MODES)}.")
        families = ["DISCRETE", *FAMILIES] if section.name == "INDEP" else ["DISCRETE"]
        if family not in families:
            raise header.error(f"{section.name} cannot be {family}. Use {' or '.join(families)}.")
        if section.name == "BLOCKS":
            self._blocks(section.lines)
        elif section.name == "SCENARIOS":
            self._scenarios(section.lines)
        elif family == "DISCRETE":
            self._independent_discrete(section.lines)
        else:
            for line in section.lines:
                self._independent_continuous(line, family)

    def warn_of_oddities(self) -> None:
        for period, line in self._strange_periods.items():
            warn(f"{line.place()}: the time file has no period {period!r}; the rows decide.")
        if self._late_cost:
            warn(self._late_cost)

    def _independent_line(self, line: Line) -> tuple[Target, float, float]:
        target, position = leading_target(line, self._core)
        if len(line.fields) < position + 2:
            line.expect([], "column row value [period] value")
        self._check_period(line.fields[position + 1 : -1], line)
        return target, line.value(position), line.value(-1)

    def _independent_discrete(self, lines: list[Line]) -> None:
        outcomes: dict[Target, list[_Realisation]] = {}
        for line in lines:
            target, value, probability = self._independent_line(line)
            outcomes.setdefault(target, []).append(_Realisation(line, probability, {target: value}))
        for realisations in outcomes.values():
            self._add_table(realisations)

    def _independent_continuous(self, line: Line, family: str) -> None:
        target, first, second = self._independent_line(line)
        self._add(quantiles(family, first, second, line, self._gives_deviations), [target], line)

    def _blocks(self, lines: list[Line]) -> None:
        """Read BLOCKS, where a later realisation lists only what differs from the first."""
        blocks: dict[str, list[_Realisation]] = {}
        for line, values in self._groups(lines, "BL"):
            if len(line.fields) < 3:
                line.expect([], "BL block [period] probability")
            self._check_period(line.fields[2:-1], line)
            block = blocks.setdefault(line.fields[1], [])
            inherited = block[0].values if block else {}
            block.append(_Realisation(line, line.value(-1), inherited | values))
        for block in blocks.values():
            self._add_table(block)

    def _scenarios(self, lines: list[Line]) -> None:
        """Read SCENARIOS, where each lists only what differs from its parent."""
        scenarios: dict[str, _Realisation] = {}
        for line, values in self._groups(lines, "SC"):
            if len(line.fields) < 4:
                line.expect([], "SC scenario parent probability [period]")
            name, parent = line.fields[1:3]
            if name in scenarios:
                raise line.error(f"scenario {name!r} is declared twice. Rename one.")
            if parent not in scenarios and parent.strip("'").upper() != "ROOT":
                raise line.error(f"parent {parent!r} is neither ROOT nor an earlier scenario.")
            self._check_period(line.fields[4:], line)
            self._require_undeclared(list(values), line)
            inherited = scenarios[parent].values if parent in scenarios else {}
            path = self._path(line, scenarios.get(parent), values)
            scenarios[name] = _Realisation(line, line.value(3), inherited | values, path)
        if scenarios:
            self._add_table(list(scenarios.values()))

    def _path(
        self, line: Line, parent: _Realisation | None, values: dict[Target, float]
    ) -> tuple[str, ...]:
        """The parent's nodes until the scenario branches off, and its own from then on."""
        last = len(self._periods)
        if last == 2:
            return (line.fields[1],)
        known = parent.values if parent else {}
        differing = [t for t, v in values.items() if v != known.get(t, self._neutral_value(t))]
        branch = self._revealed(line, differing, last, is_checked=parent is not None)
        shared = parent.path[: branch - 2] if parent else ("ROOT",) * (branch - 2)
        return shared + (line.fields[1],) * (last - 1 - len(shared))

    def _groups(self, lines: list[Line], marker: str) -> list[tuple[Line, dict[Target, float]]]:
        """Each line that starts with `marker`, with the values on the lines below it."""
        groups: list[tuple[Line, dict[Target, float]]] = []
        for line in lines:
            is_entry = line.fields[0] in self._core.model.columns and any(
                name in self._core.row_types for name in line.fields[1:2]
            )
            if line.keyword() == marker and not is_entry:
                groups.append((line, {}))
            elif not groups:
                raise line.error(f"a value comes before the first {marker} line. Add one.")
            else:
                self._read_values(line, groups[-1][1])
        return groups

    def _read_values(self, line: Line, values: dict[Target, float]) -> None:
        target, position = leading_target(line, self._core)
        line.expect([3, 5] if position == 2 else [4], "column row value [row value]")
        given = [(target, line.value(position))]
        given += [(target_in_row(line, row, self._core), v) for row, v in line.pairs(position + 1)]
        for target, value in given:
            if values.setdefault(target, value) != value:
                raise line.error(f"'{target}' has two values in one realisation. Keep one.")

    def _add_table(self, realisations: list[_Realisation]) -> None:
        first = realisations[0].line
        probabilities = np.array([realisation.probability for realisation in realisations])
        if fault := probability_fault(probabilities):
            raise first.error(f"the probabilities of the distribution that starts here {fault}.")
        targets = list({target: None for one in realisations for target in one.values})
        self._require_undeclared(targets, first)
        unchanged = [(target, self._neutral_value(target)) for target in targets]
        values = np.array([[one.values.get(t, v) for t, v in unchanged] for one in realisations])
        if not np.isfinite(values).all():
            raise first.error("a bound that is random here is infinite in some outcome. List it.")
        paths = [one.path for one in realisations if one.path]
        self._add(Table(values, with_zeros_kept(probabilities), paths), targets, first)

    def _neutral_value(self, target: Target) -> float:
        """The value that leaves the core's number as it is."""
        if self._mode == "REPLACE":
            return core_value(target, self._core)
        return 0.0 if self._mode == "ADD" else 1.0

    def _add(self, factor: Factor, targets: list[Target], line: Line) -> None:
        for target in targets:
            self._require_undeclared([target], line)
            make_random(target, Parameter(len(self.names)), self._mode, self._core)
            self._declared.update(dict.fromkeys(_sides(target), line))
            self.names.append(str(target))
        self.factors.append(factor)
        self._needed.clear()  # a new coefficient can move its row to a later stage
        is_tree = isinstance(factor, Table) and factor.paths
        self.stages.append(2 if is_tree else self._revealed(line, targets, 2))

    def _revealed(
        self, line: Line, targets: list[Target], default: int, is_checked: bool = True
    ) -> int:
        """The stage that the line names, or else the first that needs one of its numbers."""
        if len(self._periods) == 2:
            return 2
        needed = {target: self._stage_of(target) for target in targets}
        stated = max(self._stated.get(line.number, min(needed.values(), default=default)), 2)
        for target in (one for one in targets if needed[one] < stated and is_checked):
            own, named = self._periods[needed[target] - 1], self._periods[stated - 1]
            late = f"'{target}' is of period {own}, but is revealed only in {named}"
            if target.row != self._core.objective:
                raise line.error(f"{late}. Correct the period.")
            self._late_cost = self._late_cost or f"{line.place()}: {late}, after its decision."
        return stated

    def _stage_of(self, target: Target) -> int:
        if target not in self._needed:
            self._needed[target] = max(stage_of(target, self._core), 2)
        return self._needed[target]

    def _require_undeclared(self, targets: list[Target], line: Line) -> None:
        for target in targets:
            for side in _sides(target):
                if earlier := self._declared.get(side):
                    raise line.error(
                        f"'{target}' already has a distribution, from line {earlier.number}. "
                        "Keep one."
                    )

    def _check_period(self, fields: list[str], line: Line) -> None:
        period = " ".join(fields)
        if period in self._periods:
            self._stated[line.number] = 1 + self._periods.index(period)
        elif period:
            self._strange_periods.setdefault(period, line)


def _sides(target: Target) -> list[Target]:
    if target.kind == "FX":
        return [target._replace(kind="LO"), target._replace(kind="UP")]
    return [target]
