"""Hashes of data, by which a checkpoint or another rank can tell that it has the same."""

import hashlib
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.uncertainty.distributions import Table

# Machines differ in the last bits of what they compute.
_IGNORED_BITS = 12
_PROBES, _SAMPLER_PROBES = 256, 2**16
_PROBED_NUMBERS = 2**22


def digest(*parts: Any) -> str:
    """A hash of arrays, sparse matrices, and things whose `repr` says all about them."""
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
    """A hash of a program. Tables count whole; other distributions and entries by a sample."""
    distribution = program.distribution
    tables = [one for one in distribution.factors if isinstance(one, Table)]
    decided = [column.stage for column in program.linear_model.columns.values()]
    staging = decided, distribution.stages, *(table.paths for table in tables)
    return digest(
        program.maximize,
        np.array([program.constant]),
        *vars(program.first).values(),
        *vars(program.second).values(),
        program.hessian,
        program.technology,
        [(entry.place.name, entry.row, entry.column) for entry in program.entries],
        checksum(program.entry_values(_probes(program))),
        *(array for table in tables for array in (table.values, table.probabilities)),
        *(staging if program.linear_model.stages > 2 else ()),
    )


def checksum(values: Floats) -> Floats:
    """One number for many, so that their last bits seldom move it across a rounding boundary."""
    sizes = np.abs(values).mean(axis=0) + np.finfo(float).tiny
    terms = np.vstack([values / sizes + 2, np.log(sizes) + 1000])
    return np.array([(terms.ravel() * (2 + np.sin(np.arange(terms.size)))).sum()])


def _probes(program: TwoStageProgram) -> Floats:
    """Fixed outcomes, evenly spread and far into both tails. A sampler is asked for more."""
    distribution, rng = program.distribution, np.random.default_rng(0)
    count = _SAMPLER_PROBES if distribution.has_sampler else _PROBES
    count = max(
        min(count, _PROBED_NUMBERS // (len(program.entries) + len(distribution.names) + 1)), 16
    )
    levels = np.append([1e-9, 1e-5, 1 - 1e-5, 1 - 1e-9], np.linspace(1e-3, 1 - 1e-3, count - 4))
    steps = np.outer(np.arange(count), 2 * np.arange(distribution.dimension) + 1)
    return distribution.draw(levels[steps % count], rng)
