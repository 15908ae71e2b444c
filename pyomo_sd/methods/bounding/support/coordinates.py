"""The uncertain parameters as independent scalar coordinates, which a partition can cut.

Every entry must be a straight line in each coordinate on its own, as `price * amount` is. Its mean
over a box is then its value at the box's mean. A finite factor that does not fit is `listed`:
each of its outcomes gets cells of its own.
"""

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.methods.bounding.support.marginals import Atoms, Continuous, Marginal, counts
from pyomo_sd.methods.bounding.support.quadrature import Integrated
from pyomo_sd.problem.two_stage import Entry, Place, TwoStageProgram
from pyomo_sd.uncertainty.distributions import (
    CorrelatedNormal,
    Factor,
    JointDistribution,
    Quantiles,
    Table,
)
from pyomo_sd.uncertainty.formula import Term, is_random, slopes
from pyomo_sd.uncertainty.laws import Law

MOST_LISTED = 2**20
MOST_COORDINATES = 1000
# A cell has two to this power corners.
MOST_CORNERED = 8
_FAINT = 1e-12


class Unsuited(Exception):
    """A program that sequential bounding cannot handle. The message names the obstacle."""


@dataclass
class Use:
    """How the entries depend on one parameter. A slope is None where it is no straight line."""

    slopes: dict[int, Term | None] = field(default_factory=dict)
    places: set[Place] = field(default_factory=set)

    @property
    def is_affine(self) -> bool:
        return all(one is not None for one in self.slopes.values())

    @property
    def is_straight(self) -> bool:
        """Whether the slopes are the same whatever the other parameters are."""
        return all(one is not None and not is_random(one) for one in self.slopes.values())


# Some factors of a program's distribution, and the use of each of their parameters.
Part = tuple[JointDistribution, list[Use]]


class Coordinates:
    """A program's coordinates. The cost is `convex` in some, `concave` in some, or neither."""

    def __init__(self, program: TwoStageProgram, part: Part | None = None) -> None:
        """With a `part`, the parameters are only its own, and numbered from zero."""
        self.marginals: list[Marginal] = []
        self.names: list[str] = []
        self._program = program
        self._distribution, self._uses = part or (program.distribution, uses_of(program))
        self.origin = np.zeros(len(self._uses))
        self._rows: list[dict[int, float]] = []
        self._listed: list[Factor] = []
        self._listed_columns: list[int] = []
        start = 0
        for factor in self._distribution.factors:
            self._add_factor(factor, range(start, start + factor.size))
            start += factor.size
        self.listed = JointDistribution(self._listed, ())
        places = [set().union(*(self._uses[p].places for p in one)) for one in self._rows]
        self.convex: Flags = np.array([_is_convex(one) for one in places], bool)
        self.concave: Flags = np.array([one == {Place.COST} for one in places], bool)
        self.straight: Flags = np.array(
            [all(self._uses[p].is_straight for p in one) for one in self._rows], bool
        )
        self.integrated: Flags = np.array([isinstance(m, Integrated) for m in self.marginals], bool)
        self.loadings = _by_rows(self._rows, len(self._uses))
        self._require_manageable()

    def __len__(self) -> int:
        return len(self.marginals)

    def parameters(self, values: Floats, listed: Floats) -> Floats:
        parameters = self.origin + values @ self.loadings
        parameters[:, self._listed_columns] = listed
        return np.asarray(parameters)

    def only(self, kept: Flags, means: Floats) -> "Coordinates":
        """Some of the coordinates, with the others held at their means."""
        part = copy.copy(self)
        part.origin = self.origin + (means * ~kept) @ self.loadings
        part.loadings = self.loadings[np.flatnonzero(kept)]
        part.marginals = list(itertools.compress(self.marginals, kept))
        part.names = list(itertools.compress(self.names, kept))
        part.convex, part.concave = self.convex[kept], self.concave[kept]
        part.straight, part.integrated = self.straight[kept], self.integrated[kept]
        return part

    def uses(self) -> sparse.csr_array:
        """Which entries (columns) each coordinate (row) takes part in."""
        by_parameter = [dict.fromkeys(use.slopes, 1.0) for use in self._uses]
        return abs(self.loadings) @ _by_rows(by_parameter, len(self._program.entries))

    def directions(self) -> Floats:
        """What a unit step in each straight coordinate adds to each entry."""
        fixed = [
            {k: s for k, s in use.slopes.items() if isinstance(s, float)} for use in self._uses
        ]
        return np.asarray((self.loadings @ _by_rows(fixed, len(self._program.entries))).toarray())

    def _add_factor(self, factor: Factor, columns: range) -> None:
        if isinstance(factor, Table):
            self._add_table(factor, columns)
        elif isinstance(factor, Quantiles) and factor.laws:
            for column, law in zip(columns, factor.laws, strict=True):
                self.origin[column] = law.location
                self._add(Continuous(law), {column: law.scale})
        elif isinstance(factor, Quantiles) and factor.tails:
            marginal = Integrated(factor)
            for column in columns:
                use = self._uses[column]
                if not (use.is_straight and use.places <= {Place.RHS, Place.CONSTANT}):
                    name = self._distribution.names[column]
                    raise Unsuited(
                        f"{name} as a coefficient, since its moments have no closed form"
                    )
                self.origin[column] = marginal.location
                self._add(marginal, {column: marginal.scale})
        elif isinstance(factor, Quantiles) and factor.mass and (atoms := counts(factor)):
            for column in columns:
                self._add(atoms, {column: 1.0})
        elif isinstance(factor, CorrelatedNormal):
            self.origin[columns] = factor.mean
            for loadings in factor.loadings.tolist():
                self._add(Continuous(Law("normal")), dict(zip(columns, loadings, strict=True)))
        elif used := [column for column in columns if self._uses[column].slopes]:
            name = self._distribution.names[used[0]]
            raise Unsuited(f"the distribution of {name}, whose partial moments are not known")

    def _add_table(self, table: Table, columns: range) -> None:
        # On a tree, a cell is refined for its share of the cost, and not for its feasibility.
        is_faint = self._program.linear_model.stages > 2 and table.probabilities.min() < _FAINT
        if table.size == 1 and not is_faint:
            use = self._uses[columns[0]]
            if use.is_straight and _is_convex(use.places):
                self._add(Atoms(table.values[:, 0], table.probabilities), {columns[0]: 1.0})
                return
        self._listed.append(table)
        self._listed_columns += columns

    def _add(self, marginal: Marginal, loadings: dict[int, float]) -> None:
        names = self._distribution.names
        used = {
            column: value
            for column, value in loadings.items()
            if value and self._uses[column].slopes
        }
        for column in used:
            if not self._uses[column].is_affine:
                raise Unsuited(f"a nonlinear function of the continuous {names[column]}")
        if used:
            self.marginals.append(marginal)
            self.names.append(names[max(used, key=lambda column: abs(used[column]))])
            self._rows.append(used)

    def _require_manageable(self) -> None:
        if (self.listed.count or 0) > MOST_LISTED:
            raise Unsuited(f"over {MOST_LISTED:,} combinations of discrete costs and tables")
        if len(self) > MOST_COORDINATES:
            raise Unsuited(f"over {MOST_COORDINATES:,} independent parameters")
        # Without a fixed direction there is no slope to bound, and only corners can serve.
        for count, index in enumerate(np.flatnonzero(~self.straight), start=1):
            is_bounded = np.isfinite(self.marginals[index].support).all()
            if not (is_bounded and (self.convex | self.concave)[index]) or count > MOST_CORNERED:
                raise Unsuited(
                    f"{self.names[index]} times another uncertain parameter (up to {MOST_CORNERED} "
                    "such are allowed if bounded, and not in both a cost and a constraint)"
                )


def obstacle(program: TwoStageProgram) -> str | None:
    try:
        Coordinates(program)
    except Unsuited as reason:
        return str(reason)
    return None


def _is_convex(places: set[Place]) -> bool:
    return not places & {Place.COST, Place.RECOURSE}


def uses_of(
    program: TwoStageProgram,
    place_of: Callable[[Entry, int], Place] = lambda entry, parameter: entry.place,
) -> list[Use]:
    """The use of each parameter. `place_of` says what an entry counts as, for one of them."""
    uses = [Use() for _ in program.distribution.names]
    for index, rises in enumerate(slopes([entry.value for entry in program.entries])):
        for parameter, rise in rises.items():
            uses[parameter].slopes[index] = rise
            uses[parameter].places.add(place_of(program.entries[index], parameter))
    return uses


def _by_rows(rows: list[dict[int, float]], width: int) -> sparse.csr_array:
    matrix = sparse.dok_array((len(rows), width))
    for index, row in enumerate(rows):
        for column, value in row.items():
            matrix[index, column] = value
    return matrix.tocsr()
