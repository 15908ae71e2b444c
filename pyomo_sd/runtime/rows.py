"""Tables with a row for each outcome, which a team of MPI ranks fills in together."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.runtime.run import Run

# In outcomes times nonzeros: about a millisecond of solving, and several times a meeting's cost.
WORTH_DIVIDING = 30_000


def is_divided(run: Run, work: float) -> bool:
    """Whether a step of so many outcomes times nonzeros is worth dividing among ranks."""
    return run.worker_pool.ranks > 1 and work >= WORTH_DIVIDING


def fill_rows(
    run: Run,
    label: Hashable,
    edges: Sequence[int],
    fill: Callable[[slice], Sequence[int]],
    tables: Iterable[Any],
) -> list[int]:
    """Have `fill` write the tables' rows, so that every rank of the team ends with all of them.

    The rows are divided only at `edges`, the first of which is 0 and the last their number. What
    `fill` writes must not depend on how they are. It returns some counts, and this their sums.
    """
    blocks = len(edges) - 1
    shares = min(run.worker_pool.ranks, blocks)
    filled = [_as_bytes(table) for table in tables if table.size]

    def share(index: int) -> tuple[Sequence[int], bytes]:
        rows = slice(edges[blocks * index // shares], edges[blocks * (index + 1) // shares])
        return fill(rows), np.hstack([table[rows] for table in filled]).tobytes()

    counts, parts = zip(*run.worker_pool.in_step(label, share, shares, run.budget), strict=True)
    whole, start = np.frombuffer(b"".join(parts), np.uint8).reshape(edges[-1], -1), 0
    for table in filled:
        table[:] = whole[:, start : (start := start + table.shape[1])]
    return [sum(own) for own in zip(*counts, strict=True)]


def every(grain: int, count: int) -> list[int]:
    """The edges of blocks of `grain` rows."""
    return [*range(0, count, grain), count]


def stamp(*arrays: Any) -> str:
    """A quick hash of a step's inputs, by which ranks tell that they are taking the same step.

    It overlooks the last bits, in which machines differ. A table counts by one weighted sum.
    """
    return digest(*(_weighted_sum(own) if own.ndim > 1 else own for own in arrays))


def _weighted_sum(table: Any) -> str:
    total = table
    while total.ndim:
        total = total @ _weights(total.shape[-1])
    return f"{table.shape} {total:.9e}"


@functools.lru_cache(maxsize=16)
def _weights(count: int) -> Floats:
    return 1 + np.random.default_rng(0).random(count)


def _as_bytes(table: Any) -> Any:
    """A view of the table with one row of bytes for each of its own."""
    assert table.flags.c_contiguous
    return table.reshape(len(table), math.prod(table.shape[1:])).view(np.uint8)
