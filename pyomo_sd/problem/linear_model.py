"""A program row by row, as the readers write it and the writers read it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.errors import ModelError
from pyomo_sd.uncertainty.formula import Term, add, any_random, is_random


@dataclass(slots=True)
class Column:
    lower: Term = 0.0
    upper: Term = math.inf
    cost: Term = 0.0
    integer: bool = False
    stage: int = 2
    # It comes from a construct such as a disjunction, and the user gave it no stage.
    is_helper: bool = False

    def copy(self) -> "Column":
        return Column(self.lower, self.upper, self.cost, self.integer, self.stage, self.is_helper)


@dataclass(slots=True)
class Row:
    """`lower <= coefficients . variables - rhs <= upper`."""

    coefficients: dict[str, Term] = field(default_factory=dict)
    rhs: Term = 0.0
    lower: Term = 0.0
    upper: Term = 0.0
    stage: int = 1  # the earliest it can belong to

    def copy(self) -> "Row":
        return Row(dict(self.coefficients), self.rhs, self.lower, self.upper, self.stage)


@dataclass
class NamedLinearModel:
    """Columns and rows by name, whose numbers may be terms in the uncertain parameters."""

    name: str
    maximize: bool = False
    constant: Term = 0.0
    columns: dict[str, Column] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    # The objective's terms in a product of two variables.
    products: dict[tuple[str, str], Term] = field(default_factory=dict)
    stages: int = 2
    # Some rows stand for constructs that a solver of linear programs could not read.
    is_reformulated: bool = False
    is_sense_assumed: bool = False  # its file does not say whether to minimise

    @property
    def first_stage(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.stage == 1]

    @property
    def size(self) -> int:
        """The number of its columns, rows and nonzeros."""
        return len(self.columns) + sum(1 + len(row.coefficients) for row in self.rows.values())

    def stage_of(self, row: Row) -> int:
        """The stage of a row: the latest among its terms."""
        stage = max([row.stage, *[self.columns[name].stage for name in row.coefficients]])
        return stage if stage > 1 else 1 + any_random((row.rhs, *row.coefficients.values()))


def rows_with_fixed_limits(model: NamedLinearModel) -> Iterator[tuple[str, Row]]:
    """The linear model's rows, and one more for each bound or side of a range that is random."""
    for name, row in model.rows.items():
        yield name, row
        if is_random(row.lower) or is_random(row.upper):
            yield from _random_limits(name, row)
    for name, column in model.columns.items():
        if is_random(column.lower) or is_random(column.upper):
            yield from _random_limits(name, Row({name: 1.0}, 0.0, column.lower, column.upper))


def limit_row_name(side: str, owner: str) -> str:
    return f"the {side} bound of {owner}"


def _random_limits(name: str, row: Row) -> Iterator[tuple[str, Row]]:
    if is_random(row.lower):
        limit = add(row.rhs, row.lower)
        yield limit_row_name("lower", name), Row(row.coefficients, limit, upper=math.inf)
    if is_random(row.upper):
        limit = add(row.rhs, row.upper)
        yield limit_row_name("upper", name), Row(row.coefficients, limit, lower=-math.inf)


def check_numbers(model: NamedLinearModel) -> None:
    for (left, right), term in model.products.items():
        _require_finite(term, f"The cost of {left} * {right}")
    _require_finite(model.constant, "The objective's constant")
    for name, column in model.columns.items():
        _require_finite(column.cost, "The cost of", name)
        _require_limits(column.lower, column.upper, name)
    for name, row in model.rows.items():
        _require_finite(row.rhs, "The right-hand side of", name)
        _require_limits(row.lower, row.upper, name)
        for variable, term in row.coefficients.items():
            _require_finite(term, "The coefficient of", variable, "in", name)


def _require_finite(term: Term, *what: str) -> None:
    if isinstance(term, float) and not abs(term) < INFINITE_BOUND:
        raise ModelError(f"{' '.join(what)} is {term}. Make it finite, below {INFINITE_BOUND:g}.")


def _require_limits(lower: Term, upper: Term, owner: str) -> None:
    if isinstance(lower, float) and not lower < INFINITE_BOUND:
        raise ModelError(f"The lower bound of {owner} is {lower}. Make it finite, or remove it.")
    if isinstance(upper, float) and not upper > -INFINITE_BOUND:
        raise ModelError(f"The upper bound of {owner} is {upper}. Make it finite, or remove it.")


Sense = Literal["minimize", "maximize"]
