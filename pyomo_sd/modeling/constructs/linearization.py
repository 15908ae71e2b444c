"""A linear model while constructs are being written into it."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo_sd.modeling.polynomial import Polynomial, Walker
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row
from pyomo_sd.uncertainty.formula import Term

# The columns of binary variables. What has conditions must hold only where all of them are one.
Conditions = tuple[str, ...]
# The least and the greatest value of a term over all outcomes.
Interval = Callable[[Term], tuple[float, float]]


class Extremum(NamedTuple):
    """The greatest of some linear pieces if `sign` is 1, and the least if it is -1."""

    sign: float
    pieces: list[Polynomial]
    node: Any
    owner: Any


class OrderedSet(NamedTuple):
    """A special ordered set: only `level` neighbouring members may be other than zero."""

    name: str
    members: list[Polynomial]
    level: int
    conditions: Conditions


@dataclass
class Linearization:
    """A linear model being written, with the constructs that wait until all bounds are known."""

    linear_model: NamedLinearModel
    walker: Walker
    interval: Interval
    conditional: dict[str, Conditions] = field(default_factory=dict)  # by row
    extrema: dict[str, Extremum] = field(default_factory=dict)  # by column
    extremum_counts: Counter[int] = field(default_factory=Counter)  # by the owner's id
    ordered_sets: list[OrderedSet] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns, self.rows = self.linear_model.columns, self.linear_model.rows

    def add_helper(
        self, name: str, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> str:
        """Add an auxiliary variable, in the last stage until `settle_helpers` finds its own."""
        self.columns[name] = Column(lower, upper, 0.0, integer, self.linear_model.stages, True)
        self.linear_model.is_reformulated = True
        return name

    def add_binary(self, name: str) -> str:
        return self.add_helper(name, 0.0, 1.0, integer=True)

    def add_row(self, name: str, row: Row, conditions: Conditions = ()) -> None:
        self.rows[name] = row
        if conditions:
            self.conditional[name] = conditions
