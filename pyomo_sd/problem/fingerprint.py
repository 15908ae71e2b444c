"""Hashes of data, by which a checkpoint or another rank can tell that it has the same."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.distributions import Table

# Machines differ in the last bits of what they compute.
_IGNORED_BITS = 12
_FEWEST_PROBES, _PROBES, _SAMPLER_PROBES = 16, 256, 2**16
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


def leaves(value: Any) -> Iterator[Any]:
    """The parts for `digest` of a dataclass or a named tuple, which may hold others."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from leaves(getattr(value, field.name))
    elif isinstance(value, tuple) and type(value) is not tuple:
        for field in value:
            yield from leaves(field)
    else:
        yield value


def fingerprint(program: TwoStageProgram) -> str:
    """A hash of a program. Tables and chains count whole; other distributions by a sample."""
    distribution = program.distribution
    most = _SAMPLER_PROBES if distribution.has_sampler else _PROBES
    affordable = _PROBED_NUMBERS // (len(program.entries) + len(distribution.names) + 1)
    inner = np.linspace(1e-3, 1 - 1e-3, max(min(most, affordable), _FEWEST_PROBES) - 4)
    return _probed(program, np.append([1e-9, 1e-5, 1 - 1e-5, 1 - 1e-9], inner))


def rough_fingerprint(program: TwoStageProgram) -> str:
    """The same from a few ordinary outcomes. It is quick, and no result may rest on it."""
    return _probed(program, np.linspace(0.05, 0.95, _FEWEST_PROBES))


def checksum(values: Floats) -> Floats:
    """One number for many, so that their last bits seldom move it across a rounding boundary."""
    sizes = np.abs(values).mean(axis=0) + np.finfo(float).tiny
    terms = np.vstack([values / sizes + 2, np.log(sizes) + 1000])
    return np.array([(terms.ravel() * (2 + np.sin(np.arange(terms.size)))).sum()])


def _probed(program: TwoStageProgram, levels: Floats) -> str:
    """The hash, with the random entries taken at these quantiles of each parameter."""
    distribution, entries = program.distribution, program.entry_arrays
    steps = np.outer(np.arange(len(levels)), 2 * np.arange(distribution.dimension) + 1)
    outcomes = distribution.draw(levels[steps % len(levels)], np.random.default_rng(0))
    listed: list[Any] = []
    for factor in distribution.factors:
        if isinstance(factor, Table):
            listed += [factor.values, factor.probabilities, factor.paths]
        elif isinstance(factor, Chain):
            listed += [*factor.states, *factor.transitions]
    return digest(
        program.maximize,
        np.array([program.constant]),
        *leaves(program.first),
        *leaves(program.second),
        program.hessian,
        program.technology,
        np.array([entries.place, entries.row, entries.column]),
        checksum(program.entry_values(outcomes)),
        np.array([column.stage for column in program.linear_model.columns.values()]),
        distribution.stages,
        *listed,
    )
