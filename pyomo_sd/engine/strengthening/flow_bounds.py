"""The strong linking inequalities of fixed-charge networks (Gendron, Crainic and Frangioni, 1999).

A capacity row often lets a binary switch on many flows at once. Where flows form a network with no
negative cost, and other rows only limit them, some optimum has no cycle. No flow then exceeds its
network's supply, and that supply times the binary is a far tighter limit than the capacity.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.strengthening.lifted_rows import is_binary

_MOST_NUMBERS = 2**25  # in outcomes times new rows


def with_flow_bounds(
    form: StandardForm, deviations: Floats, weights: Floats
) -> tuple[StandardForm, Floats]:
    """The form with a row for each switched flow, and the outcomes with those rows' limits."""
    flows, binaries, capacities = _switched(form)
    if not 0 < len(flows) * len(weights) <= _MOST_NUMBERS:
        return form, deviations
    limits = np.minimum(_supplies(form, deviations, flows), form.recourse.upper[flows])
    is_tighter = np.isfinite(limits).all(axis=0) & (limits.min(axis=0) < 0.99 * capacities)
    if not is_tighter.any():
        return form, deviations
    flows, binaries = flows[is_tighter], binaries[is_tighter]
    slopes = limits[:, is_tighter] * form.units.decision[binaries]
    own, new, means = form.recourse, np.arange(len(flows)), weights @ slopes
    picked = sparse.csr_array((np.ones(len(new)), (new, flows)), (len(new), len(own.lower)))
    switches = sparse.csr_array((means, (new, binaries + 1)), (len(new), form.linking.shape[1]))
    recourse = replace(
        own,
        matrix=sparse.vstack([own.matrix, picked], format="csr"),
        row_lower=np.append(own.row_lower, np.full(len(new), -np.inf)),
        row_upper=np.append(own.row_upper, np.zeros(len(new))),
    )
    tighter = replace(
        form,
        recourse=recourse,
        linking=sparse.vstack([form.linking, switches], format="csr"),
        entry_row=np.append(form.entry_row, len(own.row_lower) + new).astype(np.uint32),
        entry_column=np.append(form.entry_column, binaries + 1).astype(np.uint32),
        mean_outcome=np.append(form.mean_outcome, np.zeros(len(new))),
    )
    return tighter, np.hstack([deviations, slopes - means])


def _dependence(form: StandardForm) -> sparse.csr_array:
    """Which rows depend on which places of a point, in some outcome."""
    moves = form.linking_entries
    where = form.entry_row[moves], form.entry_column[moves]
    random = sparse.csr_array((np.ones(len(moves)), where), form.linking.shape)
    return sparse.csr_array((abs(form.linking) + random) > 0)


def _switched(form: StandardForm) -> tuple[Ints, Ints, Floats]:
    """The variables that are zero where some binary is, those binaries, and the mean limits."""
    own, signs, places = form.recourse, form.packing_signs, _dependence(form)
    switch = places @ np.arange(places.shape[1]) * (places.sum(axis=1) == 1)
    is_closed = np.where(signs > 0, own.row_upper, own.row_lower) == 0
    has_zero_floors = abs(own.matrix) @ (own.lower != 0) == 0
    is_switched = np.append(False, is_binary(form))[switch] & (signs != 0)
    rows = np.flatnonzero(is_switched & is_closed & has_zero_floors)
    entries = own.matrix[rows].tocoo()
    entries.eliminate_zeros()
    binaries = switch[rows][entries.row] - 1
    opened = form.linking.sum(axis=1)[rows][entries.row] / form.units.decision[binaries]
    return entries.col, binaries, opened / entries.data


def _supplies(form: StandardForm, deviations: Floats, flows: Ints) -> Floats:
    """By outcome, the supply of each flow's network. It is infinite where there is no network."""
    own, nodes = form.recourse, np.flatnonzero(form.packing_signs == 0)
    arcs = sparse.csr_array(
        own.matrix[nodes]
        @ sparse.diags_array(1 / form.units.recourse.take(np.arange(len(own.lower)), mode="clip"))
    )
    arcs.eliminate_zeros()
    if not arcs.nnz:
        return np.full((len(deviations), len(flows)), np.inf)
    count, network = connected_components(sparse.block_array([[None, arcs], [arcs.T, None]]))
    sizes, orientation = abs(arcs).max(axis=1).toarray().ravel(), _orientation(arcs)
    is_node = _are_nodes(form, nodes, arcs, sizes) & (orientation != 0)
    is_sound = np.append(is_node, _are_arcs(form, deviations, arcs))
    sides = np.where(np.isfinite(own.row_lower), own.row_lower, own.row_upper)
    balances = (_rhs(form, deviations) + sides)[:, nodes] * orientation / np.maximum(sizes, 1e-300)
    where = np.arange(len(nodes)), network[: len(nodes)]
    members = sparse.csr_array((np.ones(len(nodes)), where), (len(nodes), count))
    # Arcs with one end lead to one more node, which makes the balances sum to zero.
    supplies = (np.abs(balances) @ members + np.abs(balances @ members)) / 2
    supplies[:, network[~is_sound]] = np.inf
    return np.asarray(supplies[:, network[len(nodes) + flows]] / form.units.recourse[flows])


def _are_nodes(form: StandardForm, nodes: Ints, arcs: sparse.csr_array, sizes: Floats) -> Flags:
    """Rows with coefficients of one size, one side, and no part of the decision."""
    own = form.recourse
    is_even = np.isclose(abs(arcs).sum(axis=1), sizes * np.diff(arcs.indptr), rtol=1e-12, atol=0)
    is_sound = (own.row_lower == own.row_upper) | (
        np.isinf(own.row_lower) != np.isinf(own.row_upper)
    )
    is_sound &= _dependence(form)[:, 1:].sum(axis=1) == 0
    is_sound[form.varying.matrix_row] = False
    return np.asarray(is_even & is_sound[nodes])


def _are_arcs(form: StandardForm, deviations: Floats, arcs: sparse.csr_array) -> Flags:
    """Continuous variables from zero, with one or two ends, that never earn anything."""
    least, ends = form.recourse_cost.copy(), np.bincount(arcs.indices, minlength=arcs.shape[1])
    least[form.varying.cost_column] += deviations[:, form.varying.cost_entry].min(axis=0)
    is_sound = (form.recourse.lower == 0) & (form.spacing == 0) & (least >= 0)
    is_sound[form.varying.matrix_column] = False
    return np.asarray(is_sound & (ends > 0) & (ends <= 2))


def _orientation(arcs: sparse.csr_array) -> Floats:
    """Signs for the rows that give each arc one positive and one negative end, or 0 if none do."""
    by_arc = arcs.tocsc()
    tails, count = by_arc.indptr[:-1][np.diff(by_arc.indptr) == 2], arcs.shape[0]
    one, other = by_arc.indices[tails], by_arc.indices[tails + 1]
    flips = count * (by_arc.data[tails] * by_arc.data[tails + 1] > 0)
    # Each row appears as itself and as its negative.
    where = np.append(one, one + count), np.append(other + flips, other + count - flips)
    graph = sparse.csr_array((np.ones(2 * len(one)), where), (2 * count, 2 * count))
    labels = connected_components(graph, directed=False)[1]
    return np.asarray(np.sign(labels[count:] - labels[:count]), float)


def _rhs(form: StandardForm, deviations: Floats) -> Floats:
    moves = form.linking_entries
    moves = moves[form.entry_column[moves] == 0]
    where = moves, form.entry_row[moves]
    to_rows = sparse.csr_array(
        (np.ones(len(moves)), where), (len(form.entry_row), form.linking.shape[0])
    )
    return np.asarray(form.linking[:, [0]].toarray().ravel() + deviations @ to_rows)
