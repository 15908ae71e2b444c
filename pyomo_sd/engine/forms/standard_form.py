"""A program as the engine sees it: minimised, scaled, and with outcomes as deviations.

A decision `x` travels as the point `(1, x)`, so that an affine function of it is one vector and a
direction is `(0, d)`. The second stage is

    min cost . y   subject to   matrix y + slacks = linking point + deviations,

where random entry `e` adds `deviation[e] * point[entry_column[e]]` to row `entry_row[e]`.
The entries listed in `Varying` add their deviation to a cost or a coefficient instead.
A deviation is from the entry's centre, which is its mean unless that would cost digits.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.origin import origin_of, typical_sizes
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, RiskMeasure, risk_measure_of
from pyomo_sd.engine.forms.scaling import Scaling, Units, choose_units
from pyomo_sd.engine.solvers.lattice import has_big_m
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.problem.fingerprint import digest, fingerprint, leaves
from pyomo_sd.problem.risk import Risk
from pyomo_sd.problem.two_stage import Place, Stage, TwoStageProgram
from pyomo_sd.results.solution import Decision
from pyomo_sd.uncertainty.sampling import Purpose, Stream, Streams

# The most variables and constraints for whatever holds the first stage in a dense matrix.
DENSE_FIRST_STAGE = 5000
# The level method needs more passes with each dimension, and the primal-dual method does not.
_FEW_DIMENSIONS = 300
_IN_OBJECTIVE_ROW = (Place.CONSTANT, Place.FIRST_COST)


class Varying(NamedTuple):
    """The entries that are second-stage costs, and those that are recourse coefficients."""

    cost_entry: Ints
    cost_column: Ints
    matrix_entry: Ints
    matrix_row: Ints
    matrix_column: Ints

    @property
    def entries(self) -> Ints:
        return np.concatenate([self.cost_entry, self.matrix_entry])


@dataclass(frozen=True)
class RecourseForm:
    """All that the oracle needs."""

    first_cost: Floats  # acts on a point, so it starts with the constant
    recourse_cost: Floats
    recourse: Polyhedron  # its row limits apply after the right-hand side is subtracted
    linking: sparse.csr_array
    entry_row: Ints
    entry_column: Ints
    varying: Varying
    spacing: Floats  # between the whole values of each variable, or 0 if it is continuous
    mean_outcome: Floats  # of a sample; zero in each entry that is centred on its mean

    def __post_init__(self) -> None:
        assert len(self.mean_outcome) == len(self.entry_row)  # the kernels check no index

    def recourse_at(self, outcome: Floats) -> tuple[Floats, Polyhedron]:
        """With the outcome's own costs and coefficients."""
        varying, cost, mean = self.varying, self.recourse_cost.copy(), self.recourse.matrix
        cost[varying.cost_column] += outcome[varying.cost_entry]
        if not len(varying.matrix_entry):
            return cost, self.recourse
        where = varying.matrix_row, varying.matrix_column
        shifts = sparse.csr_array((outcome[varying.matrix_entry], where), mean.shape)
        return cost, replace(self.recourse, matrix=mean + shifts)

    @cached_property
    def size(self) -> int:
        """About the nonzeros of one outcome. Work is counted in outcomes times this."""
        matrix = self.recourse.matrix
        return int(matrix.nnz + matrix.shape[0] + self.linking.shape[1] + len(self.entry_row))

    @property
    def linking_entries(self) -> Ints:
        """The entries that move a right-hand side: all but those in `varying`."""
        return np.setdiff1d(np.arange(len(self.entry_row)), self.varying.entries)

    @property
    def packing_signs(self) -> Floats:
        """1 or -1 for a row that, times this, is an upper limit on a positive sum; or else 0."""
        own = self.recourse
        has_positive, has_negative = (((sign * own.matrix) > 0).sum(axis=1) > 0 for sign in (1, -1))
        signs = 1.0 * (np.isinf(own.row_lower) & ~has_negative)
        signs[np.isinf(own.row_upper) & ~has_positive] = -1.0
        signs[self.varying.matrix_row] = 0.0
        return np.asarray(signs)

    @cached_property
    def has_integer_recourse(self) -> bool:
        return bool(self.spacing.any())

    @property
    def shares_duals(self) -> bool:
        """Whether a dual that is feasible for one outcome is feasible for all."""
        return not len(self.varying.cost_entry) and not len(self.varying.matrix_entry)


@dataclass(frozen=True)
class StandardForm(RecourseForm):
    program: TwoStageProgram
    units: Units
    curvature: Floats | None  # adds `point . curvature . point / 2`
    first: Polyhedron
    entry_scale: Floats
    entry_centre: Floats
    trial_sample: Floats  # the parameters that gave the centre
    risk: RiskMeasure = EXPECTATION

    def under(self, risk: Risk | None) -> "StandardForm":
        """A weight of zero is the neutral objective itself."""
        return replace(
            self, risk=risk_measure_of(risk if risk and risk.weight else None, self.units.cost)
        )

    @cached_property
    def program_fingerprint(self) -> str:
        return fingerprint(self.program)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the program, the units and the scaled arrays."""
        own = (getattr(self, field.name) for field in fields(self) if field.name != "program")
        return digest(self.program_fingerprint, *(leaf for one in own for leaf in leaves(one)))

    @property
    def is_bounded_alike(self) -> bool:
        """Whether any one sample is unbounded only if the whole problem is."""
        return self.shares_duals and not self.has_random_technology

    @cached_property
    def has_few_dimensions(self) -> bool:
        """Whether the first stage is not huge, and the recourse varies in few directions of it."""
        fixed = self.linking.tocoo()
        rows, columns = (
            np.append(fixed.row, self.entry_row),
            np.append(fixed.col, self.entry_column),
        )
        linked = min(np.count_nonzero(np.bincount(own[columns > 0])) for own in (rows, columns))
        return bool(linked <= _FEW_DIMENSIONS) and len(self.first.lower) <= DENSE_FIRST_STAGE

    @property
    def has_big_m(self) -> bool:
        """Whether a coefficient is too large for any solver's bound to be taken on trust."""
        multiplies = np.union1d(np.flatnonzero(self.entry_column), self.varying.matrix_entry)
        means = sparse.csr_array(self.mean_outcome[None, multiplies])
        return has_big_m(self.first.matrix, self.linking[:, 1:], self.recourse.matrix, means)

    @property
    def first_spacing(self) -> Floats:
        """As `spacing`, for the first stage's variables."""
        return self.program.first.integer / self.units.decision

    @property
    def has_random_technology(self) -> bool:
        return bool(self.entry_column.any())

    def first_cut(self, points: Floats) -> Floats:
        """The tangent of the first stage's cost at a point, or at each of several."""
        if self.curvature is None:
            return self.first_cost + 0 * points
        tangent = points @ self.curvature
        tangent[..., 0] = -0.5 * (tangent * points).sum(axis=-1)
        return self.first_cost + tangent

    def first_value(self, point: Floats) -> float:
        return float(self.first_cut(point) @ point)

    def deviations(self, parameters: Floats) -> Floats:
        """The outcomes that these parameters give, as the engine takes them."""
        centred = self.program.entry_values(parameters) - self.entry_centre
        return np.multiply(centred, self.entry_scale, order="C")

    def point(self, values: Floats) -> Floats:
        return np.concatenate([[1.0], values / self.units.decision])

    def decision(self, point: Floats) -> Decision:
        values = point[1:] * self.units.decision + 0.0  # no negative zeros
        return Decision(zip(self.program.first.columns, values.tolist(), strict=True))

    def own_decision(self, point: Floats) -> Decision:
        """Without the helper variables, which the user does not know of."""
        values = self.decision(point)
        return Decision({name: values[name] for name in self.program.first.own_columns})

    def without_costs(self) -> "StandardForm":
        """The same constraints, for finding out whether they can be met."""
        scale, mean = self.entry_scale.copy(), self.mean_outcome.copy()
        scale[self.varying.cost_entry] = mean[self.varying.cost_entry] = 0.0
        return replace(
            self,
            first_cost=0 * self.first_cost,
            curvature=None,
            risk=EXPECTATION,
            recourse_cost=0 * self.recourse_cost,
            entry_scale=scale,
            mean_outcome=mean,
        )


def standardize(
    program: TwoStageProgram,
    parameters: Floats,
    weights: Floats,
    scaling: Scaling = choose_units,
    rare: Floats | None = None,
) -> StandardForm:
    """The weighted sample gives the centre and the scale; any sample leads to the same answers.

    `rare` has the parameters of more outcomes, whose digits the centre must keep too.
    """
    values = program.entry_values(parameters)
    mean, units = weights @ values, scaling(program, typical_sizes(values, weights))
    if rare is not None:
        values = np.vstack([values, program.entry_values(rare)])
    centre = origin_of(values, mean)
    first, second = program.first, program.second
    rows, columns, scales = _positions(program, units)
    rows, columns, means = rows.astype(np.uint32), columns.astype(np.uint32), centre * scales
    varying = _varying(program)
    recourse_cost, recourse = _mean_recourse(program, units, varying, means)
    linking = _linking(program, units)
    linking.resize((recourse.matrix.shape[0], linking.shape[1]))
    means[varying.entries] = 0.0
    linking += sparse.csr_array((means, (rows, columns)), shape=linking.shape)
    return StandardForm(
        program=program,
        units=units,
        first_cost=np.concatenate([[program.constant], first.cost * units.decision]) / units.cost,
        curvature=_curvature(program, units),
        first=_scaled(first, units.first_row_factor, units.decision, first.rhs),
        recourse_cost=recourse_cost,
        recourse=recourse,
        linking=linking,
        entry_row=rows,
        entry_column=columns,
        entry_scale=scales,
        entry_centre=centre,
        mean_outcome=(mean - centre) * scales,
        trial_sample=parameters,
        varying=varying,
        spacing=np.append(
            second.integer / units.recourse, [0.0] * (len(recourse_cost) - len(second.cost))
        ),
    )


def _varying(program: TwoStageProgram) -> Varying:
    entries = program.entry_arrays

    def found(place: Place) -> Ints:
        chosen = np.flatnonzero(entries.at(place))
        return np.array([chosen, entries.row[chosen], entries.column[chosen]], np.uint32)

    cost_entry, _, cost_column = found(Place.COST)
    return Varying(cost_entry, cost_column, *found(Place.RECOURSE))


def _mean_recourse(
    program: TwoStageProgram, units: Units, varying: Varying, means: Floats
) -> tuple[Floats, Polyhedron]:
    second = program.second
    lower = np.where(second.integer, np.ceil(second.lower - 1e-9), second.lower)
    second = replace(
        second,
        lower=lower,
        upper=np.where(second.integer, np.floor(second.upper + 1e-9), second.upper),
    )
    recourse = _scaled(second, units.second_row_factor, units.recourse, 0 * second.rhs)
    cost = second.cost * units.recourse / units.cost
    cost[varying.cost_column] = means[varying.cost_entry]
    if program.entry_arrays.at(*_IN_OBJECTIVE_ROW).any() or 0 in second.matrix.shape:
        recourse, cost = _with_objective_row(recourse), np.append(cost, 1.0)
    fixed = recourse.matrix.tocoo()
    where = np.append(fixed.row, varying.matrix_row), np.append(fixed.col, varying.matrix_column)
    matrix = sparse.csr_array(
        (np.append(fixed.data, means[varying.matrix_entry]), where), fixed.shape
    )
    return cost, replace(recourse, matrix=matrix)


def _curvature(program: TwoStageProgram, units: Units) -> Floats | None:
    if not program.hessian.nnz:
        return None
    scaled = _scaled_matrix(program.hessian, units.decision / units.cost, units.decision)
    return np.pad(scaled.toarray(), (1, 0))


def _scaled_matrix(matrix: sparse.csr_array, factor: Floats, unit: Floats) -> sparse.csr_array:
    scaled = matrix.copy()
    scaled.data *= np.repeat(factor, np.diff(matrix.indptr)) * unit[matrix.indices]
    return scaled


def _scaled(stage: Stage, factor: Floats, unit: Floats, rhs: Floats) -> Polyhedron:
    return Polyhedron(
        lower=stage.lower / unit,
        upper=stage.upper / unit,
        matrix=_scaled_matrix(stage.matrix, factor, unit),
        row_lower=(stage.row_lower + rhs) * factor,
        row_upper=(stage.row_upper + rhs) * factor,
    )


def _linking(program: TwoStageProgram, units: Units) -> sparse.csr_array:
    rhs = sparse.csr_array(program.second.rhs[:, None])
    joined = sparse.hstack([rhs, -program.technology], format="csr")
    return _scaled_matrix(joined, units.second_row_factor, np.append(1.0, units.decision))


def _with_objective_row(recourse: Polyhedron) -> Polyhedron:
    """One more row, whose free variable carries the random part of the first-stage objective."""
    return Polyhedron(
        lower=np.append(recourse.lower, -np.inf),
        upper=np.append(recourse.upper, np.inf),
        matrix=sparse.block_diag([recourse.matrix, sparse.eye_array(1)], format="csr"),
        row_lower=np.append(recourse.row_lower, 0.0),
        row_upper=np.append(recourse.row_upper, 0.0),
    )


def _positions(program: TwoStageProgram, units: Units) -> tuple[Ints, Ints, Floats]:
    """Each entry's row, its column in a point, and the factor that gives its engine value."""
    entries = program.entry_arrays
    in_row, on_decision = entries.row >= 0, entries.at(Place.TECHNOLOGY, Place.FIRST_COST)
    on_recourse = entries.at(Place.COST, Place.RECOURSE)
    scales = np.full(len(in_row), 1 / units.cost)
    scales[in_row] = units.second_row_factor[entries.row[in_row]]
    scales[on_decision] *= units.decision[entries.column[on_decision]]
    scales[on_recourse] *= units.recourse[entries.column[on_recourse]]
    scales[entries.at(Place.TECHNOLOGY)] *= -1
    rows = np.where(on_recourse, 0, np.where(in_row, entries.row, len(program.second.rows)))
    return rows, np.where(on_decision, 1 + entries.column, 0), scales


_CENTRING_SAMPLE, _BESIDE_RARE = 1024, 2


def centred_form(
    program: TwoStageProgram, streams: Streams, scaling: Scaling = choose_units
) -> StandardForm:
    distribution, rare = program.distribution, None
    parameters, weights = centring_sample(program, streams)
    if len(weights) != distribution.count and distribution.strata:
        rare = Stream(distribution, "iid", streams.rng(Purpose.CENTRE, 9)).sample(_BESIDE_RARE)[0]
    return standardize(program, parameters, weights, scaling, rare)


def centring_sample(program: TwoStageProgram, streams: Streams) -> tuple[Floats, Floats]:
    """The parameters and weights of all outcomes if they are few, or else of a sample."""
    distribution = program.distribution
    if distribution.count is not None and distribution.count <= _CENTRING_SAMPLE:
        return distribution.enumerate(0, distribution.count)
    count = _CENTRING_SAMPLE // (16 if distribution.is_costly else 1)
    parameters = Stream(distribution, "iid", streams.rng(Purpose.CENTRE)).draw(count)
    return parameters, np.full(count, 1 / count)
