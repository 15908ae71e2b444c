"""The note for a run that ends at a limit with a big-M that presolve could not shrink."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.errors import some_of
from pyomo_sd.methods.result import MethodResult

_LOOSE = 1e6  # an integer variable's coefficient over 1, and over another in its row


def with_loose_rows(result: MethodResult, form: StandardForm) -> MethodResult:
    """A result that is stalled already has a note on its rows."""
    if result.status not in ("time_limit", "iteration_limit") or result.is_stalled:
        return result
    first, second = form.program.first, form.program.second
    blocks = [[first.matrix, None], [form.program.technology, second.matrix]]
    terms = abs(sparse.block_array(blocks, format="coo"))
    terms.eliminate_zeros()
    switch = np.zeros(terms.shape[0])
    np.maximum.at(
        switch, terms.row, terms.data * np.append(first.integer, second.integer)[terms.col]
    )
    is_switched = switch[terms.row] >= _LOOSE * np.maximum(terms.data, 1.0)
    if not is_switched.any():
        return result
    row_names, column_names = first.rows + second.rows, first.columns + second.columns
    rows = some_of(row_names[k] for k in np.unique(terms.row[is_switched]))
    variables = some_of(column_names[k] for k in np.unique(terms.col[is_switched]))
    note = (
        f"A big-M in {rows} may have slowed the search. Presolve can shrink it if {variables} and "
        "any uncertain number beside it have realistic bounds."
    )
    return replace(result, notes=(*result.notes, note))
