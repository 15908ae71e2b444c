"""Each outcome with a copy of the first stage of its own, which it buys at some prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import RecourseForm, StandardForm, Varying
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.polyhedron import Polyhedron


class FirstStageCopies:
    """Both stages as one second stage, in which the prices are random costs."""

    def __init__(
        self, context: Context, first: Polyhedron, mean_prices: Floats, is_relaxed: bool = False
    ) -> None:
        self._mean, form = mean_prices, joint_form(context.form, first, mean_prices)
        self._signs = np.where(context.form.entry_column > 0, -1.0, 1.0)
        form = replace(form, spacing=0 * form.spacing) if is_relaxed else form
        self._oracle = Oracle(form, context.run, uses_highs=False, is_sparse=is_relaxed or None)

    def solve(self, deviations: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """Each outcome's optimum, and the copy that it buys."""
        given, watched = (
            self._outcomes(deviations, prices),
            np.arange(len(self._mean), dtype=np.uint32),
        )
        parts = self._oracle.parts(len(given))
        found = [self._oracle.levels(np.ones(1), given[part], watched) for part in parts]
        return np.concatenate([own[0] for own in found]), np.vstack([own[1] for own in found])

    def duals(self, deviations: Floats, prices: Floats, bases: Ints) -> Floats | None:
        """Of the linear relaxation's rows. None unless every outcome has an optimum."""
        found = self._oracle.answers(np.ones(1), self._outcomes(deviations, prices), bases=bases)
        return found.duals if np.isfinite(found.values).all() else None

    def _outcomes(self, deviations: Floats, prices: Floats) -> Floats:
        return np.hstack([deviations * self._signs, self._mean - prices])


def joint_form(form: StandardForm, first: Polyhedron, mean_prices: Floats) -> RecourseForm:
    """The copy's columns come first, and the entries for its prices last."""
    size = len(mean_prices)
    own, recourse, count = form.varying, form.recourse, len(form.entry_row)
    moved, copies = np.flatnonzero(form.entry_column), np.arange(size)
    varying = Varying._make(
        np.concatenate(pair).astype(np.uint32)
        for pair in (
            (own.cost_entry, count + copies),
            (own.cost_column + size, copies),
            (own.matrix_entry, moved),
            (own.matrix_row, form.entry_row[moved]),
            (own.matrix_column + size, form.entry_column[moved] - 1),
        )
    )
    fixed = sparse.block_array(
        [[-form.linking[:, 1:], recourse.matrix], [first.matrix, None]], format="coo"
    )
    where = np.append(fixed.row, varying.matrix_row), np.append(fixed.col, varying.matrix_column)
    # The kernel needs a place for each random coefficient, even where its mean is zero.
    matrix = sparse.csr_array((np.append(fixed.data, 0.0 * varying.matrix_row), where), fixed.shape)
    region = Polyhedron(
        np.append(first.lower, recourse.lower),
        np.append(first.upper, recourse.upper),
        matrix,
        np.append(recourse.row_lower, first.row_lower),
        np.append(recourse.row_upper, first.row_upper),
    )
    sides = np.append(form.linking[:, [0]].toarray(), np.zeros(len(first.row_lower)))
    rows = np.append(form.entry_row, 0 * copies).astype(np.uint32)
    spacing = np.append(form.first_spacing, form.spacing)
    cost, linking = np.append(-mean_prices, form.recourse_cost), sparse.csr_array(sides[:, None])
    mean = np.append(form.mean_outcome * np.where(form.entry_column > 0, -1, 1), 0.0 * copies)
    return RecourseForm(np.zeros(1), cost, region, linking, rows, 0 * rows, varying, spacing, mean)
