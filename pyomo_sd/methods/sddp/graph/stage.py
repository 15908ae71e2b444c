"""One stage: its linear program, and how an outcome and the past set that program's numbers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.stagewise.layout import COSTS, MATRIX, SIDES, StageProgram
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.uncertainty.formula import Term, evaluate_all, parameters_in
from pyomo_sd.uncertainty.process import NODE


@dataclass(frozen=True, eq=False)
class StageLp:
    """A sparse matrix that acts on `(1, incoming state, own columns)`. Its last row is the cost."""

    incoming: int
    row: Ints
    column: Ints
    value: Floats
    random: Ints  # the entries that an outcome sets
    lower: Floats
    upper: Floats
    spacing: Floats  # between an integer column's values; zero in a continuous one
    row_lower: Floats
    row_upper: Floats
    state: Ints  # the own columns that the next stage gets

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    @cached_property
    def is_integer(self) -> bool:
        return bool(self.spacing.any())

    def values_in(self, outcome: Floats) -> Floats:
        values = self.value.copy()
        values[self.random] = outcome
        return values

    @cached_property
    def arrays(self) -> StageProgram:
        """The kernel's form, which has one more column for the cost-to-go."""
        rows, columns, own = self.rows, len(self.lower) + 1, self.column - 1 - self.incoming
        matrix = np.flatnonzero((own >= 0) & (self.row < rows))
        matrix = matrix[np.argsort(self.row[matrix], kind="stable")]
        link, by_column = np.flatnonzero(own < 0), np.argsort(own[matrix], kind="stable")
        place, costs = len(matrix) + own, len(matrix)
        place[matrix], place[link] = np.arange(costs), costs + columns + np.arange(len(link))
        numbers = np.zeros(costs + columns + len(link))
        numbers[place], numbers[costs + columns - 1] = self.value, 1.0
        earliest = place[self.random].min(initial=len(numbers))
        return StageProgram(
            _indices(np.searchsorted(self.row[matrix], np.arange(rows + 1))),
            _indices(own[matrix]),
            _indices(np.searchsorted(own[matrix][by_column], np.arange(columns + 1))),
            _indices(self.row[matrix][by_column]),
            _indices(by_column),
            _indices(self.row[link]),
            _indices(self.column[link]),
            numbers,
            np.concatenate([self.lower, [-np.inf], -self.row_upper]),
            np.concatenate([self.upper, [np.inf], -self.row_lower]),
            np.append(self.spacing, 0.0),
            _indices(self.state),
            _indices(place[self.random]),
            MATRIX if earliest < costs else COSTS if earliest < costs + columns else SIDES,
        )


def _indices(values: Ints) -> Ints:
    return values.astype(np.uint32)


@dataclass(frozen=True, eq=False)
class Formulas:
    """Terms in the named values, each with a factor."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    factors: Floats

    def __call__(self, values: Floats) -> Floats:
        """A row of the terms for each row of values."""
        found = np.empty((len(values), len(self.terms)))
        with np.errstate(all="ignore"):
            for position, column in enumerate(evaluate_all(self.terms, values)):
                found[:, position] = column
            found *= self.factors
        if not np.isfinite(found).all():
            row, position = np.argwhere(~np.isfinite(found))[0]
            used = sorted(parameters_in(self.terms[position]))
            when = some_of(f"{self.names[k]} = {values[row, k]:.6g}" for k in used)
            raise ModelError(
                f"When {when}, a number in the model is NaN or infinite. "
                "Change the expression, or truncate the distribution."
            )
        return found

    @cached_property
    def used(self) -> list[int]:
        return sorted(set().union(*map(parameters_in, self.terms)))


class StageScaling(NamedTuple):
    """The units of a stage's program. All are powers of two, so changing them is exact."""

    columns: Floats  # of `(1, incoming state, own columns)`: the user's value is so many of ours
    row_factor: Floats  # the last is the cost's, which is negative where the user maximises


@dataclass(frozen=True, eq=False)
class Stage:
    """Its inputs are the parameters that the node before remembers, and then those it reveals.

    Its own nodes differ in the inputs that later stages need and the state cannot carry.
    """

    lp: StageLp
    names: tuple[str, ...]  # of the user's variables, which are the first own columns
    scaling: StageScaling
    row_names: tuple[str, ...]
    past: Formulas  # the incoming state, from earlier variables and parameters
    numbers: Formulas  # the random entries, from the inputs
    memory: Ints  # the inputs that a node remembers
    nodes: Floats  # their values, by node

    @property
    def units(self) -> Floats:
        """Of the user's variables."""
        return self.scaling.columns[1 + self.lp.incoming :][: len(self.names)]

    @property
    def state_units(self) -> Floats:
        """Of the outgoing state."""
        return self.scaling.columns[1 + self.lp.incoming + self.lp.state]

    def unscaled(self) -> "Stage":
        """The same stage in the user's units and sense."""
        return self.scaled(StageScaling(*map(np.ones_like, self.scaling)))

    def scaled(self, scaling: StageScaling) -> "Stage":
        """The same stage in other units."""
        lp, (unit, factor) = self.lp, map(np.divide, scaling, self.scaling)
        incoming, own = unit[1 : 1 + lp.incoming], unit[1 + lp.incoming :]
        entries = factor[lp.row] * unit[lp.column]
        lp = replace(
            lp,
            value=lp.value * entries,
            lower=lp.lower / own,
            upper=lp.upper / own,
            spacing=lp.spacing / own,
            row_lower=lp.row_lower * factor[:-1],
            row_upper=lp.row_upper * factor[:-1],
        )
        past = replace(self.past, factors=self.past.factors / incoming)
        numbers = replace(self.numbers, factors=self.numbers.factors * entries[lp.random])
        return replace(self, lp=lp, scaling=scaling, past=past, numbers=numbers)

    def nearest_nodes(self, memories: Floats) -> Ints:
        """For outcomes that the graph may not hold. A given node's number must match."""
        if len(self.nodes) == 1:
            return np.zeros(len(memories), np.int64)
        from scipy.spatial import KDTree  # slow to import

        return np.asarray(KDTree(self.nodes * self.weights).query(memories * self.weights)[1])

    @cached_property
    def weights(self) -> Floats:
        """What a difference in each remembered value counts for."""
        spread = self.nodes.std(axis=0)
        is_node = np.array([self.numbers.names[k] == NODE for k in self.memory], bool)
        return np.where(is_node, 1e6, 1 / np.where(spread > 0, spread, np.inf))
