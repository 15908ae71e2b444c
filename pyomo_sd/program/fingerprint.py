"""Short names for data, by which a checkpoint or another rank can tell that it has the same."""

import hashlib
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_sd.program.distributions import Table
from pyomo_sd.program.two_stage import TwoStageProgram

# Machines differ in the last bits of what they compute.
_IGNORED_BITS = 12
_PROBES = np.array([1e-9, 1e-3, 0.05, 0.21, 0.43, 0.5, 0.62, 0.83, 0.95, 1 - 1e-3, 1 - 1e-9])


def digest(*parts: Any) -> str:
    """Of arrays, sparse matrices, and things whose `repr` says all about them."""
    total = hashlib.sha256()
    for part in parts:
        if sparse.issparse(part):
            part = np.concatenate([part.shape, part.indptr, part.indices, part.data])
        if isinstance(part, np.ndarray):
            bits = (np.ascontiguousarray(part, float) + 0.0).view(np.int64)
            total.update(((bits + (1 << _IGNORED_BITS - 1)) >> _IGNORED_BITS).tobytes())
            part = part.shape
        total.update(repr(part).encode("utf-8", "backslashreplace"))
    return total.hexdigest()[:32]


def fingerprint(program: TwoStageProgram) -> str:
    """A table counts whole. Other distributions, and the entries, count by a few outcomes."""
    distribution = program.distribution
    steps = np.add.outer(np.arange(len(_PROBES)), np.arange(distribution.dimension))
    outcomes = distribution.draw(_PROBES[steps % len(_PROBES)], np.random.default_rng(0))
    tables = [one for one in distribution.factors if isinstance(one, Table)]
    return digest(
        program.maximize,
        np.array([program.constant]),
        *vars(program.first).values(),
        *vars(program.second).values(),
        program.hessian,
        program.technology,
        [(entry.place.name, entry.row, entry.column) for entry in program.entries],
        program.entry_values(outcomes),
        *(array for table in tables for array in (table.values, table.probabilities)),
    )
