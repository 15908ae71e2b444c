"""The declared outcomes that a sample could miss, as intervals of one uniform coordinate.

Any intervals give an unbiased sample, so these rules settle only what is never left to chance.
"""

from collections.abc import Callable

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints

# The smallest evaluation draws a likelier outcome eight times on average.
RARE = 1 / 256
# A row is improbable below this share of the table's mean probability.
_IMPROBABLE = 0.25
# Shares of a parameter's variance: that make one row an outlier, and that a tail stays under.
_OUTLYING, _THIN_TAIL = 0.1, 0.25
# A thin tail, as a binomial's, begins with no drop in probability by more than this factor.
_SUDDEN = 30.0
# Beyond so many rare rows, of one parameter or of several, like neighbours share an interval.
_MOST_VALUES, _MOST_ROWS = 16, 1024
# The edges of the bands of a quantile function's tail, and their share of its variance if rare.
_DECADES, _DOMINANT = RARE * 10.0 ** -np.arange(9), 0.9
_BODY_POINTS = 32


def is_improbable(probabilities: Floats, counts: Ints | int) -> Flags:
    """Whether each outcome is rare, and far less likely than is usual among so many."""
    return (probabilities > 0) & (probabilities < RARE) & (probabilities * counts < _IMPROBABLE)


def rare_rows(values: Floats, probabilities: Floats, with_thin_tails: bool) -> Floats:
    """The start and the width of each interval of a table's rare rows, which are in order."""
    is_small = (probabilities > 0) & (probabilities < RARE)
    if not is_small.any():
        return np.empty((0, 2))
    squares = probabilities[:, None] * (values - probabilities @ values) ** 2
    shares = (squares / np.maximum(squares.sum(axis=0), 1e-300)).max(axis=1, initial=0.0)
    is_rare = is_improbable(probabilities, len(values))
    if not with_thin_tails and values.shape[1] == 1 and shares[is_rare].sum() < _THIN_TAIL:
        is_rare &= ~_in_thin_tails(probabilities, is_rare)
    is_outlying = is_small & (shares > _OUTLYING)
    if probabilities[is_outlying].sum() < _IMPROBABLE:
        is_rare |= is_outlying
    rows = np.flatnonzero(is_rare)
    is_first = np.ones(len(rows), bool)
    if len(rows) > (_MOST_VALUES if values.shape[1] == 1 else _MOST_ROWS):
        decades = np.floor(np.log10(np.maximum(probabilities[rows], _DECADES[-1])))
        is_alone = is_outlying[rows]
        is_first[1:] = (np.diff(rows) > 1) | (np.diff(decades) != 0) | is_alone[1:] | is_alone[:-1]
    band = np.cumsum(is_first) - 1
    starts = np.append(0.0, np.cumsum(probabilities))[rows[is_first]]
    intervals = np.column_stack([starts, np.bincount(band, probabilities[rows])])
    return intervals[np.sort(np.argsort(-np.bincount(band, shares[rows]))[:_MOST_ROWS])]


def _in_thin_tails(probabilities: Floats, is_rare: Flags) -> Flags:
    """The rows at either end that fade out as a continuous distribution does."""
    found, is_usual = np.zeros(len(is_rare), bool), ~is_rare & (probabilities > 0)
    for side in (slice(None), slice(None, None, -1)):
        chances, length = probabilities[side], int(is_usual[side].argmax())
        if length and chances[length] <= _SUDDEN * chances[length - 1]:
            found[side][:length] = True
    return found


def rare_quantiles(inverse_cdf: Callable[[Floats], Floats], size: int) -> list[Floats]:
    """For each parameter, the intervals of its tails, if those hold nearly all of its variance.

    So it is with a Poisson count of failures, or a mixture with a rare component. A tail whose
    variance has no end is not one of rare outcomes, and has no intervals.
    """
    body = (np.arange(_BODY_POINTS) + 0.5) / _BODY_POINTS
    levels = np.concatenate([_DECADES, 1 - _DECADES, body])
    with np.errstate(all="ignore"):
        values = np.asarray(inverse_cdf(np.tile(levels[:, None], size)), float)
    tails, middle = values[:-_BODY_POINTS].reshape(2, -1, size), values[-_BODY_POINTS:]
    found = []
    for k in range(size):
        mean, variance = middle[:, k].mean(), middle[:, k].var()
        low, high = (_tail_bands(own[:, k] - mean, variance) for own in tails)
        found.append(np.vstack([low[::-1], np.column_stack([1 - high.sum(axis=1), high[:, 1]])]))
    return found


def has_power_tail(inverse_cdf: Callable[[Floats], Floats], size: int) -> bool:
    """Whether some parameter's far quantiles grow as fast as those of an infinite variance."""
    far = _DECADES[[4, 6, 8]]
    with np.errstate(all="ignore"):
        values = inverse_cdf(np.tile(np.append(far, 1 - far)[:, None], size))
        near, further = np.abs(np.diff(np.reshape(values, (2, 3, size)), axis=1)).swapaxes(0, 1)
    return bool(((near > 0) & (further >= 0.98 * np.sqrt(far[0] / far[1]) * near)).any())


def _tail_bands(deviations: Floats, variance: float) -> Floats:
    """From the deviations at `_DECADES`: intervals measured from the end, the innermost first."""
    squares = _DECADES * deviations**2
    is_dominant = (1 - _DOMINANT) * squares[1:].sum() > _DOMINANT * variance
    if not (is_dominant and squares[-1] <= squares[-2]):
        return np.empty((0, 2))
    changes = np.diff(deviations) != 0
    edges = np.append(_DECADES[np.append(changes, False) | np.append(False, changes)], 0.0)
    return np.column_stack([edges[1:], -np.diff(edges)])
