"""A sparse matrix built in one step. On small ones, SciPy's stacking costs more than solving."""

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints


def summed(shape: tuple[int, int], *blocks: tuple[Floats, Ints, Ints]) -> sparse.csr_array:
    """The sum of blocks of values, rows and columns. A block's three arrays are broadcast."""
    index = np.int32 if max(shape) < 2**31 else np.int64
    values, rows, columns = (
        np.concatenate(parts, axis=None, dtype=kind, casting="unsafe")
        for parts, kind in zip(
            zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True),
            (float, index, index),
            strict=True,
        )
    )
    matrix = sparse.csr_array((values, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix
