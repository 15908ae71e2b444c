"""A control variate for the evaluation: the best of some stored duals in each outcome.

It follows the recourse cost closely and is far cheaper, so it is averaged over many more outcomes.
What it errs by in a batch then shows most of what the batch's own mean errs by.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Singles
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.kernel.duals.envelope import raise_to_envelope
from pyomo_sd.storage.archive import storable

_SCORES_AT_ONCE, _OUTCOMES_AT_ONCE = 2**18, 256
# Many duals are scored entry by entry if at most this share of them differ from the usual ones.
_SPARSE, _MANY = 0.2, 20_000

Scorer = Callable[[Floats], Floats]


@storable("Control")
@dataclass(frozen=True)
class Control:
    level: float
    offsets: Singles  # by decision and dual
    responses: Singles  # by entry and dual
    ratio: int  # of its own outcomes to those that are solved

    @property
    def products(self) -> float:
        """The work of one outcome, in multiplications of a dense matrix product."""
        return self.responses.size if self._sparse is None else 3 * self._sparse[1].nnz

    def values(self, deviations: Floats, decisions: int = 1) -> Floats:
        """By decision and outcome, for the first so many decisions."""
        offsets = self.offsets[:decisions]
        highest = self._densely if self._sparse is None else self._sparsely
        return self.level + highest(deviations.astype(np.float32), offsets).astype(float)

    def means(self, context: Context, size: int, scorers: Sequence[Scorer], *key: int) -> Floats:
        """For each decision, over outcomes of its own, for a batch of this size."""
        stream, count, totals = (
            context.streams.open(*key),
            size * self.ratio,
            np.zeros(len(scorers)),
        )
        length = 1 << (_SCORES_AT_ONCE // len(self.responses) + 1).bit_length()
        for start in range(0, count, length):
            context.run.budget.check()
            deviations = context.form.deviations(stream.draw(min(length, count - start)))
            values = self.values(deviations, len(scorers))
            totals += [scorer(own).sum() for scorer, own in zip(scorers, values, strict=True)]
        return totals / count

    def _densely(self, deviations: Singles, offsets: Singles) -> Singles:
        length = max(_SCORES_AT_ONCE // offsets.shape[1], 1)
        best = np.empty((len(offsets), len(deviations)), np.float32)
        for start in range(0, len(deviations), length):
            scores = deviations[start : start + length] @ self.responses
            best[:, start : start + length] = [(scores + own).max(axis=1) for own in offsets]
        return best

    def _sparsely(self, deviations: Singles, offsets: Singles) -> Singles:
        assert self._sparse is not None
        usual, rest = self._sparse
        rows, parts = (rest.indptr.astype(np.uint32), rest.indices.astype(np.uint32)), []
        for start in range(0, len(deviations), _OUTCOMES_AT_ONCE):
            own = deviations[start : start + _OUTCOMES_AT_ONCE].T.copy()
            parts.append(np.full((len(offsets), own.shape[1]), -np.inf, np.float32))
            raise_to_envelope(*rows, rest.data, offsets, own, np.empty_like(own[0]), parts[-1])
        return np.asarray(np.hstack(parts) + deviations @ usual)

    @cached_property
    def _sparse(self) -> tuple[Singles, sparse.csr_array] | None:
        """Each entry's usual response, and by dual the differences from it, if those are few."""
        usual = np.median(self.responses, axis=1)
        rest = self.responses.T - usual
        rest[np.abs(rest) <= 1e-6 * np.abs(rest).max()] = 0.0
        is_sparse = rest.size >= _MANY and np.count_nonzero(rest) <= _SPARSE * rest.size
        return (usual, sparse.csr_array(rest)) if is_sparse else None


def controlled(means: Floats, errors: Floats) -> Floats:
    """The batches' means, less a multiple of the control's errors, whose expectation is zero.

    Each batch's multiple is fitted to the other batches, so that it brings no bias.
    """
    others = ~np.eye(len(means), dtype=bool)
    x, y = (np.tile(own, (len(own), 1))[others].reshape(len(own), -1) for own in (errors, means))
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    slopes = (x * y).sum(axis=1) / np.maximum((x * x).sum(axis=1), 1e-300)
    return np.asarray(means - np.clip(slopes, 0.0, 1.5) * errors)
