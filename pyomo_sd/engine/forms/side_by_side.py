"""The constraints of both stages at a few outcomes, side by side."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.forms.triplets import summed
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.uncertainty.formula import interval


def linking_at(form: StandardForm, outcome: Floats) -> sparse.csr_array:
    shifts = outcome.copy()
    shifts[form.varying.entries] = 0.0
    where = (form.entry_row, form.entry_column)
    return form.linking + sparse.csr_array((shifts, where), form.linking.shape)


def extensive_region(form: StandardForm, outcomes: Sequence[Floats] | Floats) -> Polyhedron:
    """The first stage's rows and columns come first, and then each outcome's."""
    first, recourse, count = form.first, form.recourse, len(outcomes)
    deviations = np.reshape(outcomes, (count, len(form.entry_row)))
    height, width = recourse.matrix.shape
    tops = len(first.row_lower) + height * np.arange(count)[:, None]
    lefts = len(first.lower) + width * np.arange(count)[:, None]
    own, linking, later = first.matrix.tocoo(), form.linking.tocoo(), recourse.matrix.tocoo()
    moving, varying = form.linking_entries, form.varying
    # Column 0 is that of a point's constant. It collects the right-hand sides, negated.
    whole = summed(
        (len(first.row_lower) + count * height, 1 + len(first.lower) + count * width),
        (own.data, own.row, 1 + own.col),
        (-linking.data, tops + linking.row, linking.col),
        (-deviations[:, moving], tops + form.entry_row[moving], form.entry_column[moving]),
        (later.data, tops + later.row, 1 + lefts + later.col),
        (
            deviations[:, varying.matrix_entry],
            tops + varying.matrix_row,
            1 + lefts + varying.matrix_column,
        ),
    )
    sides = -(whole @ np.eye(1, whole.shape[1])[0])
    sizes = np.tile(abs(form.linking) @ np.eye(1, form.linking.shape[1])[0], (count, 1))
    in_side = moving[form.entry_column[moving] == 0]
    np.add.at(sizes.T, form.entry_row[in_side], np.abs(deviations[:, in_side]).T)
    return Polyhedron(
        lower=np.append(first.lower, np.tile(recourse.lower, count)),
        upper=np.append(first.upper, np.tile(recourse.upper, count)),
        matrix=whole[:, 1:],
        row_lower=np.append(first.row_lower, np.tile(recourse.row_lower, count)) + sides,
        row_upper=np.append(first.row_upper, np.tile(recourse.row_upper, count)) + sides,
        # A deviation that takes a side back to zero does so exactly.
        side_sizes=np.append(np.zeros(len(first.row_lower)), sizes) * (sides != 0),
    )


def deviation_ranges(form: StandardForm) -> tuple[Floats, Floats]:
    """Each entry's least and greatest deviation; infinite where that is not known."""
    support = form.program.distribution.support()
    ends = np.tile([[-np.inf], [np.inf]], len(form.entry_row))
    for index, entry in enumerate(form.program.entries):
        if form.entry_scale[index]:
            values = np.array(interval(entry.value, support))
            ends[:, index] = np.sort((values - form.entry_centre[index]) * form.entry_scale[index])
    return ends[0], ends[1]
