"""Many scenarios as one linear model: the first, and the numbers in which others differ from it.

Everything is matched by name. A row that a scenario lacks has no limits there, and a variable
that it lacks has no cost and no coefficients.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, UnsupportedError
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row, limit_row_name
from pyomo_sd.uncertainty.formula import Parameter, Term, add, multiply


class Key(NamedTuple):
    """One number of a linear model: an attribute of a row, of a column or of the objective."""

    attribute: str
    row: str = ""
    column: str = ""

    def __str__(self) -> str:
        noun = _NOUNS.get(self.attribute, self.attribute)
        owner = " in ".join(name for name in (self.column, self.row) if name)
        return f"{noun} of {owner or 'the objective'}"


Change = tuple[Key, Any, Any]  # with the first scenario's value, and this one's


class Changes(NamedTuple):
    """A scenario by how it differs from the first."""

    record: Floats  # its values for the slots that there were when it was read
    others: list[Change]  # those that may need a new slot, or that make a limit optional


_NOUNS = {"lower": "lower limit", "upper": "upper limit", "rhs": "right-hand side"}
_SIDES = {"lower": -math.inf, "upper": math.inf}
_NO_ROW = Row(lower=-math.inf, upper=math.inf)


class Differences:
    """The first scenario, and a slot for each number that some other scenario changes.

    `version` changes whenever the common linear model would.
    """

    def __init__(self, name: str, first: NamedLinearModel) -> None:
        self.version = 0
        self._first_name = name
        self.base = first
        self._decided = _decided(first)
        self._slots: dict[Key, int] = {}
        self._usual: list[float] = []  # each slot's value in the scenarios before it had one
        self.continuous = _continuous(first)
        self._optional: dict[Key, None] = {}  # the limits that are infinite in some scenarios

    def record(self, name: str, scenario: Changes | NamedLinearModel) -> Floats:
        """The scenario's value for each slot known so far."""
        if isinstance(scenario, NamedLinearModel):
            self._require_agreement(name, scenario)
            self._match_stages(scenario)
            self._require_same_domains(name, scenario)
            scenario = Changes(np.empty(0), list(self._changes(scenario)))
        if not scenario.others and len(scenario.record) == len(self._usual):
            return scenario.record
        changed = {self._slot(key, usual, own): own for key, usual, own in scenario.others}
        values = self.usual()
        values[: len(scenario.record)] = scenario.record
        values[list(changed)] = list(changed.values())
        return values

    def usual(self) -> Floats:
        """The record of the first scenario."""
        return np.array(self._usual)

    def slot_of(self, key: Key) -> int:
        """The number's slot, or -1 if it has none."""
        return self._slots.get(key, -1)

    def has_slots_for(self, changes: Changes) -> bool:
        """Whether recording them would leave the common model as it is."""
        return all(
            key in (self._optional if math.isinf(own) else self._slots)
            for key, _, own in changes.others
        )

    def names(self) -> list[str]:
        return [*map(str, self._slots), *(f"presence of the {key}" for key in self._optional)]

    def parameters(self, records: Sequence[Floats]) -> Floats:
        """One row for each scenario: the slots, and then whether each optional limit is finite."""
        values = np.tile(self.usual(), (len(records), 1))
        for row, record in zip(values, records, strict=True):
            row[: len(record)] = record
        if not self._optional:
            return values
        finite = np.isfinite(values)
        present = finite[:, [self._slots[key] for key in self._optional]]
        return np.hstack([np.where(finite, values, 0.0), present])

    def common_model(self) -> NamedLinearModel:
        """The model of all scenarios, whose random terms refer to the columns of `parameters`."""
        base = self.base
        model = replace(
            base,
            columns={name: column.copy() for name, column in base.columns.items()},
            rows={name: row.copy() for name, row in base.rows.items()},
            products=dict(base.products),
        )
        for key, slot in self._slots.items():
            _assign(model, key, Parameter(slot))
        for position, key in enumerate(self._optional, start=len(self._slots)):
            _make_optional(model, key, Parameter(position))
        return model

    def _slot(self, key: Key, usual: Term, own: Term) -> int:
        assert isinstance(usual, float)
        assert isinstance(own, float)
        if key not in self._slots:
            self._slots[key] = len(self._usual)
            self._usual.append(usual)
            self.version += 1
        if (math.isinf(usual) or math.isinf(own)) and key not in self._optional:
            self._optional[key] = None
            self.version += 1
        return self._slots[key]

    def _changes(self, model: NamedLinearModel) -> Iterator[Change]:
        """Each number that differs, with the base's value and the scenario's."""
        base = self.base
        self._adopt_new_parts(model)
        if model.constant != base.constant:
            yield Key("constant"), base.constant, model.constant
        for pair in base.products | model.products:
            usual, own = base.products.get(pair, 0.0), model.products.get(pair, 0.0)
            if own != usual:
                yield Key("product", *pair), usual, own
        for name, column in base.columns.items():
            if (own_column := model.columns.get(name) or replace(column, cost=0.0)) != column:
                yield from _differing(("lower", "upper", "cost"), "", name, column, own_column)
        for name, row in base.rows.items():
            if (own_row := model.rows.get(name)) is None:
                yield from _differing(("lower", "upper"), name, "", row, _NO_ROW)
            elif own_row != row:
                yield from _differing(("lower", "upper", "rhs"), name, "", row, own_row)
                yield from _differing_coefficients(name, row, own_row)

    def _adopt_new_parts(self, model: NamedLinearModel) -> None:
        """Give the base, in a form that has no effect, what only this scenario has."""
        base = self.base
        if model.is_reformulated and not base.is_reformulated:
            base.is_reformulated = True
            self.version += 1
        for name, column in model.columns.items():
            known = base.columns.get(name)
            if known is None:
                upper = max(column.lower, column.upper)  # type: ignore[type-var]
                base.columns[name] = replace(column, cost=0.0, upper=upper)
                self.version += 1
            elif column.integer and not known.integer:
                known.integer = True
                self.version += 1
        for name, row in model.rows.items():
            if name not in base.rows:
                base.rows[name] = replace(row, lower=-math.inf, upper=math.inf)
                self.version += 1

    def _require_agreement(self, name: str, model: NamedLinearModel) -> None:
        both = f"Scenarios {self._first_name!r} and {name!r}"
        if model.maximize != self.base.maximize:
            raise ModelError(f"{both} disagree on the objective's sense. Give all the same.")
        shared = min(model.stages, self.base.stages)
        if disputed := {one for one in _decided(model) ^ self._decided if one[0] < shared}:
            stage, variable = min(disputed)
            raise ModelError(
                f"{both} disagree on whether {variable} is a variable of stage {stage}. "
                "Give every scenario the same ones."
            )

    def _match_stages(self, model: NamedLinearModel) -> None:
        """A scenario that ends early goes on alone, so any later stage suits its variables."""
        if model.stages == self.base.stages:
            return
        short, long = sorted((model, self.base), key=lambda one: one.stages)
        for name, column in short.columns.items():
            if column.stage == short.stages:
                column.stage = long.columns[name].stage if name in long.columns else long.stages
        short.stages = long.stages
        if short is self.base:
            self._decided = _decided(model)
            self.version += 1

    def _require_same_domains(self, name: str, model: NamedLinearModel) -> None:
        if new := _continuous(model) - self.continuous:
            self.continuous |= new
            self.version += 1
        integer = [variable for variable, one in model.columns.items() if one.integer]
        integer += [
            one for one in new if one in self.base.columns and self.base.columns[one].integer
        ]
        if disputed := self.continuous.intersection(integer):
            raise UnsupportedError(
                f"{min(disputed)} is integer in some scenarios and continuous in others, as "
                f"{name!r} shows. Give it one domain, or use two variables."
            )


def _continuous(model: NamedLinearModel) -> set[str]:
    """The continuous variables after the first stage that are not fixed at a whole number."""
    return {
        name
        for name, one in model.columns.items()
        if not one.integer
        and one.stage > 1
        and not (one.lower == one.upper and isinstance(one.lower, float) and one.lower.is_integer())
    }


def _decided(model: NamedLinearModel) -> set[tuple[int, str]]:
    return {(one.stage, name) for name, one in model.columns.items() if one.stage < model.stages}


def _differing(
    attributes: tuple[str, ...], row: str, column: str, usual: Row | Column, own: Row | Column
) -> Iterator[Change]:
    for attribute in attributes:
        if getattr(usual, attribute) != getattr(own, attribute):
            yield Key(attribute, row, column), getattr(usual, attribute), getattr(own, attribute)


def _differing_coefficients(name: str, usual: Row, own: Row) -> Iterator[Change]:
    for column in usual.coefficients | own.coefficients:
        before, now = usual.coefficients.get(column, 0.0), own.coefficients.get(column, 0.0)
        if before != now:
            yield Key("coefficient", name, column), before, now


def _assign(model: NamedLinearModel, key: Key, term: Term) -> None:
    if key.attribute == "coefficient":
        model.rows[key.row].coefficients[key.column] = term
    elif key.attribute == "product":
        model.products[key.row, key.column] = term
    else:
        owner = model.rows[key.row] if key.row else model.columns.get(key.column, model)
        setattr(owner, key.attribute, term)


def _make_optional(model: NamedLinearModel, key: Key, present: Parameter) -> None:
    """Move a limit to a row of its own, which reads `0 <= 0` where the limit is infinite."""
    owner = model.rows[key.row] if key.row else model.columns[key.column]
    source = owner if isinstance(owner, Row) else Row({key.column: 1.0})
    row = Row(
        {name: multiply(present, term) for name, term in source.coefficients.items()},
        multiply(present, add(source.rhs, getattr(owner, key.attribute))),
        *((0.0, math.inf) if key.attribute == "lower" else (-math.inf, 0.0)),
    )
    setattr(owner, key.attribute, _SIDES[key.attribute])
    model.rows[limit_row_name(key.attribute, key.row or key.column)] = row
