"""The second stage's inequalities, lifted by the first stage's binaries.

Only rows that are the same in every outcome take part, so the result holds for all outcomes. In
unit commitment, this finds the limits on output just after a start-up and before a shut-down.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.kernel.probing.lifting import Lifts, lift
from pyomo_sd.engine.kernel.propagation import System, make_system, trail_for
from pyomo_sd.engine.solvers.polyhedron import Polyhedron

_MOST_TERMS = 12
# Probing and rounding propagate once for each variable, so longer rows would take quadratic time.
LONGEST_ROW = 1000


def with_lifted_rows(form: StandardForm) -> StandardForm:
    """The order of lifting matters, so a row that the reverse order lifts otherwise is doubled."""
    rows, binaries = certain_rows(form), np.flatnonzero(is_binary(form)).astype(np.uint32)
    forward, backward = (_changes(form, rows, order) for order in (binaries, binaries[::-1].copy()))
    if not forward.nnz:
        return form
    doubled = np.flatnonzero(
        (abs(forward - backward).sum(axis=1) > 1e-9) & (abs(backward).sum(axis=1) > 0)
    )
    own, both = form.recourse, np.append(np.arange(forward.shape[0]), doubled)
    recourse = replace(
        own, matrix=own.matrix[both], row_lower=own.row_lower[both], row_upper=own.row_upper[both]
    )
    linking = sparse.vstack([form.linking + forward, (form.linking + backward)[doubled]])
    return replace(form, recourse=recourse, linking=sparse.csr_array(linking))


def is_binary(form: StandardForm) -> Flags:
    own = form.program.first
    return own.integer & (own.lower == 0) & (own.upper == 1)


def certain_rows(form: StandardForm) -> Ints:
    """Those of the second stage with no random number."""
    moved = form.entry_row[form.linking_entries]
    random = np.append(moved, form.varying.matrix_row)
    return np.setdiff1d(np.arange(len(form.recourse.row_lower)), random)


def _as_system(region: Polyhedron, spacing: Floats) -> tuple[System, Ints, Floats]:
    """Each finite side as an upper limit; and for each such limit its row, and its sign."""
    sides = np.append(region.row_upper, -region.row_lower)
    taken = np.flatnonzero(np.isfinite(sides))
    rows, signs = (
        taken % max(len(region.row_lower), 1),
        np.where(taken < len(region.row_lower), 1.0, -1.0),
    )
    matrix = sparse.csr_array(sparse.diags_array(signs) @ region.matrix[rows])
    matrix.eliminate_zeros()
    limits = np.full(len(taken), -np.inf), sides[taken]
    return make_system(matrix, limits, (region.lower, region.upper), spacing), rows, signs


def _changes(form: StandardForm, rows: Ints, binaries: Ints) -> sparse.csr_array:
    """What to add to the linking matrix."""
    joint = _both_stages(form, rows)
    spacing = np.append(form.first_spacing, form.spacing)
    system, source, signs = _as_system(joint, spacing)
    is_one_sided = np.isinf(joint.row_lower) | np.isinf(joint.row_upper)
    count = len(source)
    lifts = Lifts(
        liftable=((source < len(rows)) & is_one_sided[source]).astype(np.uint32),
        terms=np.zeros(count, np.uint32),
        column=np.zeros((count, _MOST_TERMS), np.uint32),
        value=np.zeros((count, _MOST_TERMS)),
        side=np.zeros(count),
        seen=np.zeros(count, np.int64),
    )
    lift(system, trail_for(system, LONGEST_ROW), binaries, lifts)
    values = signs[:, None] * np.column_stack([lifts.side, -lifts.value])
    columns = np.column_stack([np.zeros(count, int), lifts.column + 1])
    where = np.nonzero(values)
    places = rows[source[where[0]]], columns[where]
    return sparse.csr_array((values[where], places), form.linking.shape)


def _both_stages(form: StandardForm, rows: Ints) -> Polyhedron:
    """These rows of the second stage, and then the first stage's."""
    first, own, linking = form.first, form.recourse, form.linking[rows]
    rhs = linking[:, [0]].toarray().ravel()
    blocks = [[-linking[:, 1:], own.matrix[rows]], [first.matrix, None]]
    return Polyhedron(
        np.append(first.lower, own.lower),
        np.append(first.upper, own.upper),
        sparse.block_array(blocks, format="csr"),
        np.append(own.row_lower[rows] + rhs, first.row_lower),
        np.append(own.row_upper[rows] + rhs, first.row_upper),
    )
