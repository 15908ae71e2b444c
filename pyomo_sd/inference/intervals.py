"""Confidence intervals for a mean, from independent and identically distributed values."""

import math

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats

_RESAMPLES = 2000
# The resamples of more values would take much memory, and add little.
_NORMAL_ENOUGH = 10_000
# A resample of equal values has no spread; this keeps its t statistic finite.
_LEAST_ERROR_SHARE = 0.25


def half_width(values: Floats, alpha: float, rng: np.random.Generator) -> float:
    """Half the width of a symmetric interval that misses on each side with chance `alpha / 2`.

    The error of a stratified batch comes from its outermost strata and is skewed, so Student's t
    undercovers. This takes the widest of Student's t and the two sides of the bootstrap-t.
    """
    count = len(values)
    centred = values - values.mean()
    error = centred.std(ddof=1) / math.sqrt(count)
    if error == 0:
        return 0.0
    if count > _NORMAL_ENOUGH:
        return student_width(centred.std(ddof=1), count, alpha)
    resamples = centred[rng.integers(count, size=(_RESAMPLES, count))]
    errors = resamples.std(axis=1, ddof=1) / math.sqrt(count)
    statistics = resamples.mean(axis=1) / np.maximum(errors, _LEAST_ERROR_SHARE * error)
    bootstrap = np.abs(np.quantile(statistics, [alpha / 2, 1 - alpha / 2])).max()
    return max(float(error * bootstrap), student_width(centred.std(ddof=1), count, alpha))


def student_width(spread: float, count: int, alpha: float) -> float:
    return float(special.stdtrit(count - 1, 1 - alpha / 2) * spread / math.sqrt(count))


def largest_jump(values: Floats) -> float:
    """The most that moving one outcome to a neighbouring value could change it by."""
    return float(np.diff(np.sort(values)).max(initial=0.0))


def unseen_margin(extent: float, samples: int, alpha: float) -> float:
    """How far an event too rare to have been drawn could move the mean, if it spans `extent`.

    Batches can agree exactly by chance, and that is not certainty.
    """
    return extent * min(math.log(2 / alpha) / samples, 1.0)


def share_limit(share: float, count: float, alpha: float) -> float:
    """The upper limit on a chance that was seen as this share of so many trials."""
    if share >= 1:
        return 1.0
    return float(special.betaincinv(share * count + 1, (1 - share) * count, 1 - alpha))


def alpha_for_attempt(alpha: float, attempt: int) -> float:
    """The error allowed to attempt 1, 2, ... Their sum is `alpha`, however many are made."""
    return alpha * (0.75 if attempt == 1 else 0.25 / (attempt * (attempt - 1)))
