"""Preparing the basis that outcomes start from."""

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.factorize import factorize
from pyomo_sd.engine.kernel.inverse import add_tableau_row, fill, solve_column, solve_loaded_row
from pyomo_sd.engine.kernel.jit import compiled, inlined
from pyomo_sd.engine.kernel.state import (
    NEGLIGIBLE,
    Anchor,
    Elimination,
    Inverse,
    Lp,
    Table,
    Vectors,
)


@inlined
def _write_line(table: Table, line: int, vector: Floats) -> bool:
    """False if there may be no room for it."""
    stop = table.start[line]
    if stop + len(vector) > len(table.value):
        return False
    for k in range(len(vector)):
        if abs(vector[k]) > NEGLIGIBLE:
            table.place[stop], table.value[stop] = k, vector[k]
            stop += 1
    table.start[line + 1] = stop
    return True


@compiled
def prepare_anchor(
    lp: Lp,
    inverse: Inverse,
    work: Elimination,
    head: Ints,
    vectors: Vectors,
    anchor: Anchor,
    tabulates: bool,
) -> None:
    """Fill in its exact steepest-edge weights, and its table if there is room."""
    table, rows, vector = inverse.table, len(head), vectors.inverse_row
    fill(anchor.weights, 1.0)
    table.start[-1] = 0
    if not factorize(lp, inverse, work, anchor.status, head):
        return
    for line in range(2 * rows):
        is_gram, row = divmod(line, rows)
        if not is_gram and not tabulates:
            continue
        fill(vectors.tableau_row, 0.0)
        add_tableau_row(lp, inverse, row, 1.0, vector, vectors.tableau_row)
        if is_gram:
            anchor.weights[head[row]] = solve_loaded_row(inverse, vector)
        else:
            for j in range(len(lp.cost)):
                vectors.tableau_row[j] *= lp.lower[j] < lp.upper[j]
        tabulates = tabulates and _write_line(
            table, line, vector if is_gram else vectors.tableau_row
        )
    for j in range(len(lp.cost)):
        if tabulates and lp.lower[j] < lp.upper[j]:
            solve_column(lp, inverse, j, vector)
            tabulates = _write_line(table, 2 * rows + j, vector)
        elif tabulates:
            table.start[2 * rows + j + 1] = table.start[2 * rows + j]
