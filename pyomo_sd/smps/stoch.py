"""The stoch file: the distributions of the random entries."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyomo_sd.arrays import INFINITE_BOUND, Floats
from pyomo_sd.errors import some_of
from pyomo_sd.smps.core import Core
from pyomo_sd.smps.families import FAMILIES, quantiles
from pyomo_sd.smps.lines import Line, Section, read_sections
from pyomo_sd.smps.outcomes import Outcomes
from pyomo_sd.smps.periods import stage_named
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

MAX_RANDOM, MAX_SCENARIOS = 250_000, 2**20
MAX_NUMBERS = 2**25  # in all outcomes, with those that they inherit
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


def read_stoch(
    path: Path, core: Core, periods: dict[str, int], gives_deviations: bool
) -> JointDistribution:
    """Make the entries random in the core's linear model, and return their distribution."""
    reader = _StochReader(core, periods, gives_deviations)
    for section in read_sections(path, _SECTIONS, _UNSUPPORTED):
        if section.name in ("INDEP", "BLOCKS", "SCENARIOS"):
            reader.read(section)
        for line in section.lines:
            raise line.error("data before INDEP, BLOCKS or SCENARIOS. Add a header.")
    return JointDistribution(reader.factors, reader.names, reader.stages)


class _StochReader:
    def __init__(self, core: Core, periods: dict[str, int], gives_deviations: bool) -> None:
        self.stages: list[int] = []
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self._core, self._periods, self._gives_deviations = core, periods, gives_deviations
        self._last, self._mode = core.model.stages, "REPLACE"
        self._declared: dict[Target, int] = {}  # the line on which each was first given
        self._needed: dict[Target, int] = {}
        self._numbers = 0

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

    def _independent_line(self, line: Line) -> tuple[Target, float, float, int | None]:
        target, position = leading_target(line, self._core)
        if len(line.fields) < position + 2:
            line.expect([], "column row value [period] value")
        stage = self._stated(line.fields[position + 1 : -1], line)
        return target, line.value(position), line.value(-1), stage

    def _independent_discrete(self, lines: Iterator[Line]) -> None:
        listed: dict[Target, Outcomes] = {}
        for line in lines:
            target, value, probability, stage = self._independent_line(line)
            if (outcomes := listed.get(target)) is None:
                outcomes = listed[target] = Outcomes(line, stage)
            self._add_outcome(outcomes, line, probability, stage)
            self._add_value(outcomes, target, value, line)
        for target in list(listed):
            self._add_table(listed.pop(target))

    def _independent_continuous(self, line: Line, family: str) -> None:
        target, first, second, stage = self._independent_line(line)
        self._declare(target, line)
        factor = quantiles(family, first, second, line, self._gives_deviations)
        self._add(factor, [target], line, stage)

    def _blocks(self, lines: Iterator[Line]) -> None:
        """Read BLOCKS, where a later realisation lists only what differs from the first."""
        blocks: dict[str, Outcomes] = {}
        block = None
        for line in lines:
            if not self._is_marked(line, "BL"):
                self._read_values(line, block, "BL")
                continue
            if len(line.fields) < 3:
                line.expect([], "BL block [period] probability")
            stage = self._stated(line.fields[2:-1], line)
            if (block := blocks.get(line.fields[1])) is None:
                block = blocks[line.fields[1]] = Outcomes(line, stage)
                _require_within(len(blocks) + len(self.factors), MAX_RANDOM, "blocks", line)
            self._add_outcome(block, line, line.value(-1), stage, 0 if len(block) else -1)
        for block in blocks.values():
            self._add_table(block)

    def _scenarios(self, lines: Iterator[Line]) -> None:
        """Read SCENARIOS, where each lists only what differs from its parent."""
        rows: dict[str, int] = {}
        starts: list[tuple[int, int | None]] = []  # each one's line, and the stage that it names
        outcomes = None
        for line in lines:
            if not self._is_marked(line, "SC"):
                self._read_values(line, outcomes, "SC")
                continue
            if len(line.fields) < 4:
                line.expect([], "SC scenario parent probability [period]")
            name, parent = line.fields[1:3]
            if name in rows:
                raise line.error(f"scenario {name!r} is declared twice. Rename one.")
            if parent not in rows and parent.strip("'").upper() != "ROOT":
                raise line.error(f"parent {parent!r} is neither ROOT nor an earlier scenario.")
            outcomes = Outcomes(line, None) if outcomes is None else outcomes
            self._add_outcome(outcomes, line, line.value(3), None, rows.get(parent, -1))
            rows[name] = len(rows)
            starts.append((line.number, self._stated(line.fields[4:], line)))
            _require_within(len(rows), MAX_SCENARIOS, "scenarios", line)
            self._count(self._last - 1, line)  # its path
        if outcomes is not None:
            values = outcomes.table(self._neutral_value)
            self._add_table(outcomes, values, self._paths(outcomes, values, list(rows), starts))

    def _paths(
        self,
        outcomes: Outcomes,
        values: Floats,
        names: list[str],
        starts: list[tuple[int, int | None]],
    ) -> list[tuple[str, ...]]:
        """Each has its parent's nodes until it branches off, and its own from then on."""
        if self._last == 2:
            return [(name,) for name in names]
        targets, paths = list(outcomes.targets), list[tuple[str, ...]]()
        unchanged = np.array(list(map(self._neutral_value, targets)))
        for row, (parent, (number, stage)) in enumerate(zip(outcomes.parents, starts, strict=True)):
            differing = np.flatnonzero(
                values[row] != (values[parent] if parent >= 0 else unchanged)
            )
            line, own = Line(outcomes.line.path, number, []), [targets[k] for k in differing]
            branch = self._revealed(line, own, stage, self._last, is_checked=parent >= 0)
            shared = paths[parent][: branch - 2] if parent >= 0 else ("ROOT",) * (branch - 2)
            paths.append(shared + (names[row],) * (self._last - 1 - len(shared)))
        return paths

    def _is_marked(self, line: Line, marker: str) -> bool:
        """Whether the line starts an outcome. A column may have the marker's name."""
        return line.keyword() == marker and not (
            line.fields[0] in self._core.model.columns
            and any(name in self._core.row_types for name in line.fields[1:2])
        )

    def _read_values(self, line: Line, outcomes: Outcomes | None, marker: str) -> None:
        if outcomes is None:
            raise line.error(f"a value comes before the first {marker} line. Add one.")
        target, position = leading_target(line, self._core)
        line.expect([3, 5] if position == 2 else [4], "column row value [row value]")
        self._add_value(outcomes, target, line.value(position), line)
        for row, value in line.pairs(position + 1):
            self._add_value(outcomes, target_in_row(line, row, self._core), value, line)

    def _add_outcome(
        self,
        outcomes: Outcomes,
        line: Line,
        probability: float,
        stage: int | None,
        parent: int = -1,
    ) -> None:
        if stage and outcomes.stage and stage != outcomes.stage:
            raise line.error(f"its period is not that of line {outcomes.line.number}. Match them.")
        outcomes.stage = outcomes.stage or stage
        outcomes.add_outcome(probability, parent)
        self._count(len(outcomes.targets), line)

    def _add_value(self, outcomes: Outcomes, target: Target, value: float, line: Line) -> None:
        if target not in outcomes.targets:
            self._declare(target, line)
            self._count(len(outcomes), line)
        outcomes.add_value(target, value, line)

    def _count(self, numbers: int, line: Line) -> None:
        self._numbers += numbers
        _require_within(self._numbers, MAX_NUMBERS, "numbers in all outcomes", line)

    def _add_table(
        self,
        outcomes: Outcomes,
        values: Floats | None = None,
        paths: list[tuple[str, ...]] | None = None,
    ) -> None:
        first, probabilities = outcomes.line, np.array(outcomes.probabilities)
        if fault := probability_fault(probabilities):
            raise first.error(f"the probabilities of the distribution that starts here {fault}.")
        values = outcomes.table(self._neutral_value) if values is None else values
        is_infinite = np.maximum(values.max(axis=0), -values.min(axis=0)) >= INFINITE_BOUND
        for target in itertools.compress(outcomes.targets, is_infinite):
            raise first.error(f"'{target}' is infinite in some outcome. List a finite value.")
        table = Table(values, with_zeros_kept(probabilities), paths or ())
        self._add(table, list(outcomes.targets), first, outcomes.stage)

    def _neutral_value(self, target: Target) -> float:
        """The value that leaves the core's number as it is."""
        if self._mode == "REPLACE":
            return core_value(target, self._core)
        return 0.0 if self._mode == "ADD" else 1.0

    def _add(self, factor: Factor, targets: list[Target], line: Line, stage: int | None) -> None:
        for target in targets:
            if self._mode != "REPLACE" and abs(core_value(target, self._core)) >= INFINITE_BOUND:
                raise line.error(f"'{target}' is infinite in the core file. Use REPLACE.")
            make_random(target, Parameter(len(self.names)), self._mode, self._core)
            self.names.append(str(target))
        self.factors.append(factor)
        self._needed.clear()  # a new coefficient can move its row to a later stage
        is_tree = isinstance(factor, Table) and factor.paths
        self.stages.append(2 if is_tree else self._revealed(line, targets, stage, 2))

    def _revealed(
        self,
        line: Line,
        targets: list[Target],
        stated: int | None,
        default: int,
        is_checked: bool = True,
    ) -> int:
        """The stage that the line names, or else the first that needs one of its numbers.

        Only a cost may be revealed after its own period.
        """
        if self._last == 2:
            return 2
        needed = {target: self._stage_of(target) for target in targets}
        stage = max(stated or min(needed.values(), default=default), 2)
        for target in (one for one in targets if needed[one] < stage and is_checked):
            if target.row != self._core.objective:
                names = list(self._periods)
                raise line.error(
                    f"'{target}' is of period {names[needed[target] - 1]}, but is revealed only in "
                    f"{names[stage - 1]}. Correct the period."
                )
        return stage

    def _stage_of(self, target: Target) -> int:
        if target not in self._needed:
            self._needed[target] = max(stage_of(target, self._core), 2)
        return self._needed[target]

    def _declare(self, target: Target, line: Line) -> None:
        for side in _sides(target):
            if earlier := self._declared.get(side):
                raise line.error(
                    f"'{target}' already has a distribution, from line {earlier}. Keep one."
                )
            self._declared[side] = line.number
        _require_within(len(self._declared), MAX_RANDOM, "random entries", line)

    def _stated(self, fields: list[str], line: Line) -> int | None:
        """The stage of the period that a line names. With two stages there is no choice."""
        if not fields or self._last == 2:
            return None
        if (stage := stage_named(period := " ".join(fields), self._periods)) is None:
            known = some_of(list(self._periods)[: self._last])
            raise line.error(f"the time file has no period {period!r}. Use one of {known}.")
        return stage


def _require_within(count: int, limit: int, what: str, line: Line) -> None:
    if count > limit:
        raise line.error(f"is past the limit of {limit:,} {what}.")


def _sides(target: Target) -> list[Target]:
    if target.kind == "FX":
        return [target._replace(kind="LO"), target._replace(kind="UP")]
    return [target]
