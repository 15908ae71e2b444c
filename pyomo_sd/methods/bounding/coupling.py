"""Which coordinates act together, through the second stage's rows and variables."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.methods.bounding.support.coordinates import Coordinates
from pyomo_sd.problem.two_stage import Place


def block_labels(form: StandardForm, coordinates: Coordinates) -> Ints:
    """The same label for coordinates that are coupled. A fixed variable couples nothing."""
    is_free = form.recourse.lower < form.recourse.upper
    return _components(form, coordinates, is_free)[0]


def columns_to_fix(
    form: StandardForm, coordinates: Coordinates, usefulness: Floats, most: int
) -> Flags:
    """Variables without which no more than `most` coordinates are coupled.

    The others are freed one by one, the most useful first, as in Kruskal's algorithm.
    """
    is_free = form.recourse.lower < form.recourse.upper
    own, rows, columns = _components(form, coordinates, np.zeros_like(is_free))
    group = np.arange(1 + max(own.max(), rows.max(), columns.max()))
    sizes, matrix = np.bincount(own, minlength=len(group)), form.recourse.matrix.tocsc()
    fixed = np.zeros_like(is_free)
    for column in np.flatnonzero(is_free)[np.argsort(-usefulness[is_free], kind="stable")]:
        touched = matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]]
        joined = np.unique(group[np.append(rows[touched], columns[column])])
        couples = np.count_nonzero(sizes[joined]) > 1
        fixed[column] = couples and (sizes[joined].sum() > most or not usefulness[column])
        if not fixed[column]:
            sizes[joined[0]] = sizes[joined].sum()
            group[np.isin(group, joined)] = joined[0]
    return fixed


def _components(form: StandardForm, coordinates: Coordinates, is_free: Flags) -> list[Ints]:
    """Of the coordinates, the rows and the columns, in the graph of those and the entries."""
    matrix, entries = form.recourse.matrix.tocoo(), form.program.entries
    uses, kept = coordinates.uses().tocoo(), is_free[matrix.col]
    first_row = len(coordinates) + len(entries)
    first_column = first_row + matrix.shape[0]
    edges = [*zip(uses.row, len(coordinates) + uses.col, strict=True)]
    edges += zip(first_row + matrix.row[kept], first_column + matrix.col[kept], strict=True)
    for node, entry in enumerate(entries, start=len(coordinates)):
        if entry.row >= 0:
            edges.append((node, first_row + entry.row))
        if entry.place in (Place.COST, Place.RECOURSE):
            edges.append((node, first_column + entry.column))
    size = first_column + matrix.shape[1]
    ends = np.array(edges, int).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(edges)), tuple(ends)), (size, size))
    labels = connected_components(graph, directed=False)[1]
    return [labels[: len(coordinates)], labels[first_row:first_column], labels[first_column:]]
