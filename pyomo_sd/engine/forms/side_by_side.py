"""The constraints of both stages at a few outcomes, side by side."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.uncertainty.formula import interval


def linking_at(form: StandardForm, outcome: Floats) -> sparse.csr_array:
    shifts = outcome.copy()
    shifts[form.varying.entries] = 0.0
    where = (form.entry_row, form.entry_column)
    return form.linking + sparse.csr_array((shifts, where), form.linking.shape)


def extensive_region(form: StandardForm, outcomes: Sequence[Floats]) -> Polyhedron:
    """The first stage's rows and columns come first, and then each outcome's."""
    first, recourse = form.first, form.recourse
    linkings = [linking_at(form, outcome) for outcome in outcomes]
    own = [form.recourse_at(outcome)[1].matrix for outcome in outcomes]
    sides = [linking[:, [0]].toarray().ravel() for linking in linkings]
    early = sparse.vstack([first.matrix, *(-linking[:, 1:] for linking in linkings)])
    late = sparse.block_diag([sparse.csr_array((len(first.row_lower), 0)), *own])
    return Polyhedron(
        lower=np.append(first.lower, np.tile(recourse.lower, len(outcomes))),
        upper=np.append(first.upper, np.tile(recourse.upper, len(outcomes))),
        matrix=sparse.hstack([early, late], format="csr"),
        row_lower=np.concatenate([first.row_lower, *(recourse.row_lower + side for side in sides)]),
        row_upper=np.concatenate([first.row_upper, *(recourse.row_upper + side for side in sides)]),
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
