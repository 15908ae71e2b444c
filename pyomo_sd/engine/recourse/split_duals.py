"""The dual of a basis under random costs: a fixed part, and a shift for each cost's deviation.

Y. Liu, Computational Stochastic Programming with Stochastic Decomposition, PhD thesis, University
of Southern California, 2016, sections 4.3 to 4.5, here with bounded variables. Whatever depends on
the costs has one term for each of an outcome's `cost_factors`.
"""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.standard_form import RecourseForm
from pyomo_sd.engine.kernel.state import AT_LOWER, AT_UPPER, BASIC, DUAL_TOLERANCE

# A reduced cost that moves by less, for a unit change in a cost, does so by rounding error.
_STILL = 1e-11


class SplitDuals(NamedTuple):
    """For each basis and each term, the `affine` and `response` of a minorant, and a fingerprint.

    A basis is dual feasible for an outcome if `test . cost_factors >= 0` for each of its tests,
    which are the next `test_counts` rows of `tests`. It has at least one.
    """

    affine: Floats
    response: Floats
    prints: Floats
    tests: Floats
    test_counts: Ints


def cost_factors(form: RecourseForm, deviations: Floats) -> Floats:
    """For each outcome, a one and then the deviations of its costs from their means."""
    return np.column_stack([np.ones(len(deviations)), deviations[:, form.varying.cost_entry]])


class Splitter:
    """Splits optimal duals, for a recourse whose matrix is fixed."""

    def __init__(self, form: RecourseForm) -> None:
        matrix, costed = form.recourse.matrix, form.varying.cost_column
        self._form, self._rows = form, matrix.shape[0]
        self._columns = sparse.hstack([matrix, sparse.eye_array(self._rows)], format="csc")
        self._priced, self._linked = self._columns.T.tocsr(), form.linking.T.tocsr()
        self._lower, self._upper = form.recourse.bounds_with_slacks()
        self._probe = 2 + np.sin(np.arange(1.0, 1 + self._rows) ** 2)
        self._costs = np.zeros((1 + len(costed), len(self._lower)))  # by term
        self._costs[0, : matrix.shape[1]] = form.recourse_cost
        self._costs[1 + np.arange(len(costed)), costed] = 1.0

    def split(self, bases: Ints, duals: Floats, constants: Floats, factors: Floats) -> SplitDuals:
        """From the oracle's answers for the outcomes with these `cost_factors`."""
        terms = self._terms(bases, duals, factors)
        reduced = self._costs - _times(self._priced, terms)
        own = np.einsum("bk,bkj->bj", factors, reduced)
        at_lower, at_upper = self._sides(bases, own)
        resting = np.where(at_lower, self._lower, np.where(at_upper, self._upper, 0.0))
        slopes = np.einsum("bkj,bj->bk", reduced[:, 1:], resting)
        affine = _times(self._linked, terms)
        affine[:, 0, 0] += constants - (slopes * factors[:, 1:]).sum(axis=1)
        affine[:, 1:, 0] += slopes
        response = terms.take(self._form.entry_row, axis=2)
        response[:, :, self._form.varying.cost_entry] = 0.0
        moves = (np.abs(reduced[:, 1:]) > _STILL).any(axis=1) & (self._lower < self._upper)
        signs = np.stack([moves & ~at_upper, moves & ~at_lower])
        return SplitDuals(affine, response, self.fingerprints(terms), *_tests(reduced, own, signs))

    def fingerprints(self, duals: Floats) -> Floats:
        """A number for each dual that tells it from others, and is linear in it."""
        return np.asarray(duals @ self._probe)

    def _terms(self, bases: Ints, duals: Floats, factors: Floats) -> Floats:
        """Each basis's dual at the mean costs, and its shifting directions (4.10 and 4.12).

        Where the oracle gave no basis, the dual does not shift, and so serves fewer outcomes.
        """
        terms, basic = np.zeros((*factors.shape, self._rows)), bases == BASIC
        is_whole = basic.sum(axis=1) == self._rows
        shifts = is_whole & basic[:, self._form.varying.cost_column].any(axis=1)
        if shifts.any():
            with contextlib.suppress(RuntimeError):  # singular, to within rounding error
                terms[shifts, 1:] = self._directions(basic[shifts])
        terms[:, 0] = duals - np.einsum("bk,bki->bi", factors, terms)
        return terms

    def _directions(self, basic: Ints) -> Floats:
        """By one factorisation, of the bases set along a diagonal."""
        count, heads = len(basic), np.nonzero(basic)[1]
        side_by_side = self._columns[:, heads]
        starts = side_by_side.indptr
        rows = side_by_side.indices + np.repeat(
            self._rows * np.arange(count), np.diff(starts[:: self._rows])
        )
        indices = rows.astype(np.intc), starts.astype(np.intc)
        diagonal = sparse.csc_array((side_by_side.data, *indices), (len(heads), len(heads)))
        solved = splu(diagonal).solve(self._costs[1:, heads].T, trans="T")
        return np.asarray(solved.reshape(count, self._rows, -1).transpose(0, 2, 1))

    def _sides(self, bases: Ints, reduced: Floats) -> tuple[Ints, Ints]:
        """Whether each variable rests on its lower bound, and whether on its upper."""
        is_tied = np.abs(reduced) <= DUAL_TOLERANCE
        low = np.where(is_tied, (bases == AT_LOWER) | (bases == 0), reduced > 0)
        high = np.where(is_tied, (bases == AT_UPPER) | (bases == 0), reduced < 0)
        at_lower = (low & np.isfinite(self._lower)) | (self._lower == self._upper)
        return at_lower, high & np.isfinite(self._upper) & ~at_lower


def _times(matrix: sparse.csr_array, terms: Floats) -> Floats:
    flat = terms.reshape(len(terms) * terms.shape[1], terms.shape[2])
    return np.asarray((matrix @ flat.T).T.reshape(*terms.shape[:2], matrix.shape[0]))


def _tests(reduced: Floats, own: Floats, signs: Ints) -> tuple[Floats, Ints]:
    """That the reduced costs keep their signs (4.18), as they do at the basis's `own` outcome.

    `signs` marks those that may not turn negative, and those that may not turn positive.
    """
    side, owner, column = np.nonzero(signs)
    sign = 1 - 2 * side
    tests = sign[:, None] * reduced[owner, :, column]
    tests[:, 0] += np.maximum(-sign * own[owner, column], 0.0)
    tests[:, 0] += DUAL_TOLERANCE * np.maximum(np.abs(tests[:, 1:]).max(axis=1), 1e-3)
    tests /= np.abs(tests[:, 1:]).max(axis=1, keepdims=True)
    always = np.eye(1, reduced.shape[1]).repeat(len(own), axis=0)
    tests, owner = np.vstack([tests, always]), np.append(owner, np.arange(len(own)))
    # Of parallel tests only the tightest counts. One random cost is left with an interval (4.21).
    keys = np.column_stack([owner, tests[:, 1:].round(12)])
    order = np.lexsort([tests[:, 0], *keys.T[::-1]])
    kept = order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]
    return tests[kept], np.bincount(owner[kept])
