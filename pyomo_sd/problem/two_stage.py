"""The array form of a two-stage program, in the user's own sense and units.

    optimise  constant + first.cost x + x hessian x / 2 + E[second.cost y]
    first.row_lower  <=  first.matrix x                  - first.rhs   <=  first.row_upper
    second.row_lower <=  technology x + second.matrix y  - second.rhs  <=  second.row_upper

A random number is zero in the arrays, and an `Entry` gives its value. Bounds and ranges that are
random have become rows of their own, with a random right-hand side.
"""

import enum
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.errors import ModelError
from pyomo_sd.problem.linear_model import NamedLinearModel, Sense
from pyomo_sd.uncertainty import formula
from pyomo_sd.uncertainty.distributions import JointDistribution


class Place(enum.Enum):
    """Where a random number stands."""

    RHS = "right-hand side"
    TECHNOLOGY = "technology coefficient"
    CONSTANT = "objective constant"
    FIRST_COST = "first-stage cost"
    COST = "second-stage cost"
    RECOURSE = "recourse coefficient"


@dataclass(frozen=True)
class Entry:
    """One random number. `row` is a second-stage row; `place` settles the stage of `column`."""

    place: Place
    value: formula.Term
    row: int = -1
    column: int = -1


class EntryArrays(NamedTuple):
    """All entries' fields, as arrays."""

    place: Ints  # as its position in `Place`
    row: Ints
    column: Ints
    parameter: Ints  # that the entry equals, or -1 if it is an expression

    def at(self, *places: Place) -> Flags:
        return np.array([place in places for place in Place])[self.place]


@dataclass(frozen=True, eq=False)
class Stage:
    """The variables of one stage, and its rows in those variables."""

    columns: tuple[str, ...]
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    rows: tuple[str, ...]
    matrix: sparse.csr_array
    rhs: Floats
    row_lower: Floats
    row_upper: Floats

    @property
    def own_columns(self) -> tuple[str, ...]:
        """The variables that the user knows of."""
        return self.columns


@dataclass(frozen=True, eq=False)
class StageWithHelpers(Stage):
    """A first stage with helper variables. They have no random cost, and are in no later row."""

    is_helper: Flags
    sign: float  # 1 if its cost is minimised, and -1 if maximised

    @property
    def own_columns(self) -> tuple[str, ...]:
        return tuple(itertools.compress(self.columns, ~self.is_helper))


@dataclass(frozen=True, eq=False, repr=False)
class TwoStageProgram:
    """A problem that any solver takes. Its attributes are not part of the public interface."""

    name: str
    maximize: bool
    constant: float
    first: Stage
    second: Stage
    hessian: sparse.csr_array
    technology: sparse.csr_array
    entries: tuple[Entry, ...]
    distribution: JointDistribution
    linear_model: NamedLinearModel  # what the arrays were made from

    def __repr__(self) -> str:
        return (
            f"<two-stage program {self.name!r}: {len(self.first.columns)} first-stage and "
            f"{len(self.second.columns)} second-stage variables>"
        )

    @property
    def sense(self) -> Sense:
        return "maximize" if self.maximize else "minimize"

    @cached_property
    def entry_arrays(self) -> EntryArrays:
        places = list(Place)
        fields = [
            (places.index(one.place), one.row, one.column, getattr(one.value, "index", -1))
            for one in self.entries
        ]
        return EntryArrays(*np.array(fields, int).reshape(-1, 4).T.copy())

    def entry_values(self, parameters: Floats) -> Floats:
        """One row of entries for each row of parameters."""
        sources = self.entry_arrays.parameter
        values = np.asarray(parameters, float).T.take(sources, axis=0).T
        computed = np.flatnonzero(sources < 0).tolist()
        with np.errstate(all="ignore"):
            columns = formula.evaluate_all([self.entries[k].value for k in computed], parameters)
            for index, column in zip(computed, columns, strict=True):
                values[:, index] = column
        if not np.isfinite(values).all():
            outcome, index = np.argwhere(~np.isfinite(values))[0]
            raise self._undefined(self.entries[index], parameters[outcome])
        return values

    def describe(self, entry: Entry) -> str:
        """The entry in the user's names: `the second-stage cost of buy[1]`."""
        text = f"the {entry.place.value}"
        if entry.column >= 0:
            in_first = entry.place in (Place.TECHNOLOGY, Place.FIRST_COST)
            text += f" of {(self.first if in_first else self.second).columns[entry.column]}"
        return text if entry.row < 0 else f"{text} in {self.second.rows[entry.row]}"

    def _undefined(self, entry: Entry, parameters: Floats) -> ModelError:
        used = sorted(formula.parameters_in(entry.value))
        outcome = ", ".join(f"{self.distribution.names[k]} = {parameters[k]:.6g}" for k in used)
        return ModelError(
            f"When {outcome}, {self.describe(entry)} is NaN or infinite. "
            "Change the expression, or truncate the distribution."
        )
