"""A narrow version of a second stage that has far more columns than rows.

A pivot costs time in every column. So an outcome is first solved on the few columns that look best
at the anchor, and the whole program only finishes from that basis.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import AT_LOWER, BASIC, Batch
from pyomo_sd.engine.recourse.dense_simplex import DenseSimplex, grain_of
from pyomo_sd.runtime.run import Run

_WIDE, _LEAST_COLUMNS = 30, 3000  # the first is in columns to a row
_CHEAPEST_IN_A_ROW, _OTHERS_IN_A_ROW = 8, 8


def is_wide(form: RecourseForm) -> bool:
    rows, columns = form.recourse.matrix.shape
    is_plain = not len(form.varying.matrix_entry) and not form.has_integer_recourse
    return is_plain and columns >= max(_WIDE * rows, _LEAST_COLUMNS)


class Sifting:
    def __init__(self, form: RecourseForm, run: Run, anchor: Ints) -> None:
        narrow, self._places = _narrowed(form, anchor)
        self._simplex = DenseSimplex(narrow, run, anchor[self._places])
        self.is_bunched = grain_of(narrow) > 1

    def fill_in_bases(self, batch: Batch) -> int:
        """Give a start to each outcome that has none of its own. Returns the pivots."""
        fresh = np.flatnonzero(batch.bases[:, 0] == 0)
        narrow = batch.part(slice(0))._replace(
            deviations=batch.deviations[fresh],
            values=np.full(len(fresh), np.nan),
            bases=np.zeros((len(fresh), len(self._places)), np.int8),
        )
        pivots, is_solved = self._simplex.solve(narrow), narrow.bases[:, 0] != 0
        batch.bases[fresh[is_solved]] = AT_LOWER
        batch.bases[fresh[is_solved, None], self._places] = narrow.bases[is_solved]
        return pivots


def _narrowed(form: RecourseForm, status: Ints) -> tuple[RecourseForm, Ints]:
    """The form without the other columns, and the places of its columns and slacks among all."""
    own, (rows, columns) = form.recourse, form.recourse.matrix.shape
    is_kept = (
        (status[:columns] != AT_LOWER)
        | (own.lower != 0)
        | (np.bincount(own.matrix.indices, minlength=columns) < 2)
    )
    is_kept[form.varying.cost_column] = True
    is_kept[_promising(form, status)] = True
    kept = np.flatnonzero(is_kept)
    recourse = replace(
        own, lower=own.lower[kept], upper=own.upper[kept], matrix=own.matrix[:, kept]
    )
    places = np.searchsorted(kept, form.varying.cost_column).astype(np.uint32)
    narrow = replace(
        form,
        recourse_cost=form.recourse_cost[kept],
        recourse=recourse,
        varying=form.varying._replace(cost_column=places),
        spacing=form.spacing[kept],
    )
    return narrow, np.append(kept, columns + np.arange(rows))


def _promising(form: RecourseForm, status: Ints) -> Ints:
    """In each row, those with the least reduced costs, and some others that are evenly spread.

    The cheapest of all rows tend to share a few other rows, and alone they leave too few routes.
    """
    matrix, basic = form.recourse.matrix, np.flatnonzero(status == BASIC)
    whole = sparse.hstack([matrix, sparse.eye_array(matrix.shape[0])], format="csc")
    costs = np.append(form.recourse_cost, np.zeros(matrix.shape[0]))
    duals = splu(whole[:, basic]).solve(costs[basic], "T")
    reduced = (form.recourse_cost - duals @ matrix).round(9)[matrix.indices]
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    scatter = np.sin(1e3 * matrix.indices.astype(float) ** 1.5)
    rank = np.arange(len(row)) - matrix.indptr[row]
    cheapest = np.lexsort((scatter, reduced, row))[rank < _CHEAPEST_IN_A_ROW]
    others = np.lexsort((-scatter, row))[rank < _OTHERS_IN_A_ROW]
    return np.asarray(matrix.indices[np.append(cheapest, others)])
