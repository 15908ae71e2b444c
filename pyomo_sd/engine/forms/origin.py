"""What a random number is measured from, and the size that it is scaled by.

Both are usually its mean. But one huge outcome, such as 1e12 for "no limit", drags the mean along,
and the other outcomes would lose their digits in their distance from it.
"""

import numpy as np

from pyomo_sd.arrays import Floats

# A sum with a mean so many times a value loosens the check of its row; and so many, rounds it.
_FAR_ABOVE, _ROUNDS = 1e3, 1e6
_LOW_SHARE = 0.1


def origin_of(values: Floats, mean: Floats) -> Floats:
    """For each column its mean; or its value nearest to zero, if the mean is far above that."""
    sizes = np.abs(values)
    nearest = values[sizes.argmin(axis=0), np.arange(len(mean))]
    # Many ordinary numbers come near zero, so that alone is no reason.
    is_far = np.abs(mean) > _FAR_ABOVE * np.maximum(np.abs(nearest), 1.0)
    is_far |= np.abs(mean) > _ROUNDS * _least_positive(sizes)
    return np.where(is_far, nearest, mean)


def typical_sizes(values: Floats, weights: Floats) -> Floats:
    """For each column its mean absolute value; or a low quantile, if the mean is far above that."""
    sizes = np.abs(values)
    typical = weights @ sizes
    for column in np.flatnonzero(typical > _FAR_ABOVE * _least_positive(sizes)).tolist():
        own = sizes[:, column]
        low = np.quantile(own[own > 0], _LOW_SHARE, method="lower")
        if typical[column] > _FAR_ABOVE * low:
            typical[column] = low
    return np.asarray(typical)


def _least_positive(sizes: Floats) -> Floats:
    return np.asarray(sizes.min(axis=0, where=sizes > 0, initial=np.inf))
