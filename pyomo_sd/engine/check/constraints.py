"""The check's own copy of a linear program's bounds and rows."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints

# A matrix of so few numbers is multiplied faster when it is dense.
_SMALL = 20_000


def recession(lower: Floats, upper: Floats, radius: float = np.inf) -> tuple[Floats, Floats]:
    """The limits on a direction in which these limits are never reached, up to `radius`."""
    return np.where(np.isfinite(lower), 0.0, -radius), np.where(np.isfinite(upper), 0.0, radius)


class Constraints:
    """`lower <= x <= upper` and `row_lower <= matrix x <= row_upper`, which may be changed.

    `side_sizes` has, for each row, the size of any terms that were added up to give its limits.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        self.row_lower, self.row_upper, self.side_sizes = np.empty(0), np.empty(0), np.empty(0)
        # The rows of a large model, and after them any dense ones, such as cuts.
        self._sparse: sparse.csr_array | None = None
        self._dense, self._split = np.empty((0, len(lower))), 0

    @property
    def matrix(self) -> sparse.csr_array:
        dense = sparse.csr_array(self._dense)
        return dense if self._sparse is None else sparse.vstack([self._sparse, dense], format="csr")

    def add_rows(
        self,
        matrix: sparse.csr_array | Floats,
        lower: Floats,
        upper: Floats,
        side_sizes: Floats | float = 0.0,
    ) -> None:
        """A sparse matrix may lack the last columns."""
        if not isinstance(matrix, np.ndarray):
            shape = len(lower), len(self.lower)
            matrix = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape, float)
        if isinstance(matrix, np.ndarray) or len(self.row_lower) or np.prod(matrix.shape) <= _SMALL:
            rows = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
            self._dense = np.concatenate([self._dense, rows])
        else:
            self._set_sparse(matrix)
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])
        self.side_sizes = np.concatenate([self.side_sizes, np.zeros(len(lower)) + side_sizes])

    def delete_rows(self, rows: Ints) -> None:
        is_kept = np.ones(len(self.row_lower), bool)
        is_kept[rows] = False
        self._dense = self._dense[is_kept[self._split :]]
        if self._sparse is not None and not is_kept[: self._split].all():
            self._set_sparse(self._sparse[is_kept[: self._split]])
        self.row_lower, self.row_upper = self.row_lower[is_kept], self.row_upper[is_kept]
        self.side_sizes = self.side_sizes[is_kept]

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Of the rows that were added first."""
        if self._sparse is None:
            self._dense[rows, columns] = values
        else:
            (changed := self._sparse.copy())[rows, columns] = values
            self._set_sparse(changed)

    def activities(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's activity and the size of its terms, for one solution or a row of each."""
        own, sizes = x @ self._dense.T, np.abs(x) @ np.abs(self._dense).T
        if self._sparse is None:
            return own, sizes
        first = (self._sparse @ x.T).T, (self._magnitudes[0] @ np.abs(x).T).T
        return np.concatenate([first[0], own], -1), np.concatenate([first[1], sizes], -1)

    def prices(self, duals: Floats) -> tuple[Floats, Floats]:
        """What the rows' duals charge each column, and the size of the terms in that."""
        used = duals[self._split :].nonzero()[0]
        factors, rows = duals[self._split + used], self._dense[used]
        own, sizes = factors @ rows, np.abs(factors) @ np.abs(rows)
        if self._sparse is None:
            return own, sizes
        first, (_, by_column, magnitudes) = duals[: self._split], self._magnitudes
        return own + by_column @ first, sizes + magnitudes @ np.abs(first)

    def _set_sparse(self, matrix: sparse.csr_array) -> None:
        self._sparse, self._split = matrix, matrix.shape[0]
        vars(self).pop("_magnitudes", None)

    @cached_property
    def _magnitudes(self) -> tuple[sparse.csr_array, sparse.csc_array, sparse.csc_array]:
        """The sparse rows' absolute values, their transpose, and its absolute values."""
        assert self._sparse is not None
        magnitudes = abs(self._sparse)
        return magnitudes, self._sparse.T, magnitudes.T
