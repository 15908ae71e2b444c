"""Turning a named linear model into the arrays of a two-stage program."""

import itertools
import math

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import INFINITE_BOUND, Floats, Ints
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.problem.linear_model import (
    Column,
    NamedLinearModel,
    Row,
    check_numbers,
    rows_with_fixed_limits,
)
from pyomo_sd.problem.two_stage import Entry, Place, Stage, StageWithHelpers, TwoStageProgram
from pyomo_sd.uncertainty.distributions import JointDistribution
from pyomo_sd.uncertainty.formula import Term


def assemble(model: NamedLinearModel, distribution: JointDistribution) -> TwoStageProgram:
    check_numbers(model)
    rows = dict(rows_with_fixed_limits(model))
    early = {name: column for name, column in model.columns.items() if column.stage == 1}
    late = {name: column for name, column in model.columns.items() if column.stage > 1}
    late_rows = {name: row for name, row in rows.items() if model.stage_of(row) > 1}
    early_rows = {name: row for name, row in rows.items() if name not in late_rows}
    splitter = _Splitter()
    first = splitter.stage(early, early_rows, Place.FIRST_COST)
    if any(is_helper := [column.is_helper for column in early.values()]):
        sign = -1.0 if model.maximize else 1.0
        first = StageWithHelpers(**vars(first), is_helper=np.array(is_helper), sign=sign)
    second = splitter.stage(late, late_rows, Place.COST)
    technology = splitter.matrix(early, late_rows, Place.TECHNOLOGY)
    constant = splitter.fixed_part(model.constant, Place.CONSTANT)
    entries = tuple(splitter.entries)
    return TwoStageProgram(
        model.name,
        model.maximize,
        constant,
        first,
        second,
        _hessian(model, list(early)),
        technology,
        entries,
        distribution,
        model,
    )


def _hessian(model: NamedLinearModel, names: list[str]) -> sparse.csr_array:
    position = {name: index for index, name in enumerate(names)}
    for (left, right), term in model.products.items():
        if left not in position or right not in position or not isinstance(term, float):
            raise ModelError(
                f"The objective has the nonlinear term {left} * {right}. Only products of "
                "first-stage variables, with a coefficient that is not random, are allowed."
            )
    pairs = np.array([[position[name] for name in pair] for pair in model.products], np.int32)
    terms = np.array(list(model.products.values()), float)
    half = sparse.csr_array((terms, tuple(pairs.reshape(-1, 2).T)), shape=(len(names), len(names)))
    hessian = sparse.csr_array(half + half.T)
    hessian.eliminate_zeros()
    for used in _coupled_blocks(convex := hessian * (-1 if model.maximize else 1)):
        _require_convex(convex, used, names)
    return hessian


def _coupled_blocks(hessian: sparse.csr_array) -> list[Ints]:
    """The groups of variables that products tie together, if their diagonal does not dominate."""
    doubtful = 2 * hessian.diagonal() < abs(hessian).sum(axis=1)
    if not doubtful.any():
        return []
    from scipy.sparse.csgraph import connected_components  # slow to import

    labels = connected_components(hessian, directed=False)[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [groups[label] for label in np.unique(labels[doubtful])]


def _require_convex(hessian: sparse.csr_array, used: Ints, names: list[str]) -> None:
    # Scaled to a unit diagonal, so that a small variable's curvature is not lost in rounding.
    block = hessian[used][:, used].toarray()
    sizes = np.sqrt(np.abs(block.diagonal()) + (block.diagonal() == 0) * 1e-30)
    curvatures, axes = np.linalg.eigh(block / np.outer(sizes, sizes))
    if curvatures[0] < -1e-10:
        culprits = some_of(
            names[k] for k in used[np.abs(axes[:, 0]) > 0.1 * np.abs(axes[:, 0]).max()]
        )
        raise ModelError(
            f"The objective's nonlinear terms in {culprits} curve the wrong way. A quadratic must "
            "be convex when minimising, and concave when maximising."
        )


def _limits(terms: list[Term], absent: float) -> Floats:
    values = np.array([term if isinstance(term, float) else absent for term in terms])
    return np.where(np.abs(values) < INFINITE_BOUND, values, absent)


class _Splitter:
    """Puts fixed numbers into arrays and collects the random ones as entries."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []

    def fixed_part(self, term: Term, place: Place, row: int = -1, column: int = -1) -> float:
        if isinstance(term, float):
            return term
        self.entries.append(Entry(place, term, row, column))
        return 0.0

    def stage(self, columns: dict[str, Column], rows: dict[str, Row], cost: Place) -> Stage:
        costs = [self.fixed_part(c.cost, cost, column=k) for k, c in enumerate(columns.values())]
        rhs = [self.fixed_part(row.rhs, Place.RHS, row=k) for k, row in enumerate(rows.values())]
        return Stage(
            columns=tuple(columns),
            cost=np.array(costs),
            lower=_limits([column.lower for column in columns.values()], -math.inf),
            upper=_limits([column.upper for column in columns.values()], math.inf),
            integer=np.array([column.integer for column in columns.values()], dtype=bool),
            rows=tuple(rows),
            matrix=self.matrix(columns, rows, Place.RECOURSE),
            rhs=np.array(rhs),
            row_lower=_limits([row.lower for row in rows.values()], -math.inf),
            row_upper=_limits([row.upper for row in rows.values()], math.inf),
        )

    def matrix(
        self, columns: dict[str, Column], rows: dict[str, Row], place: Place
    ) -> sparse.csr_array:
        position = {name: index for index, name in enumerate(columns)}
        names = [name for row in rows.values() for name in row.coefficients]
        terms = [term for row in rows.values() for term in row.coefficients.values()]
        lengths = [len(row.coefficients) for row in rows.values()]
        in_column = np.fromiter(map(position.get, names, itertools.repeat(-1)), int, len(names))
        own = np.flatnonzero(in_column >= 0)
        where = np.array([np.repeat(np.arange(len(rows)), lengths)[own], in_column[own]])
        values = self._fixed_parts([terms[k] for k in own.tolist()], place, *where)
        shape = (len(rows), len(columns))
        return sparse.csr_array((values[values != 0], tuple(where[:, values != 0])), shape=shape)

    def _fixed_parts(self, terms: list[Term], place: Place, rows: Ints, columns: Ints) -> Floats:
        """Zero in place of each random term, which becomes an entry."""
        for k in [k for k, term in enumerate(terms) if not isinstance(term, float)]:
            terms[k] = self.fixed_part(terms[k], place, int(rows[k]), int(columns[k]))
        return np.array(terms, float)
