"""Probabilities as people write them: rounded to a few digits, and sometimes zero."""

from decimal import Decimal

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError

MOST_ROUNDING = 0.02  # of their sum, however few digits they have
_ARITHMETIC = 1e-6  # single precision
_SLIGHT = 1e-3  # a larger shortfall must be what cutting the rescaled ones would leave
# Stands for zero. No sum in double precision feels it, yet the outcome's constraints must hold.
_NEGLIGIBLE = 1e-30


def probability_fault(probabilities: Floats) -> str | None:
    """Why these cannot be the probabilities of all outcomes, even as rounded ones, or None."""
    if not np.isfinite(probabilities).all() or (probabilities < 0).any():
        return "must be finite and not negative"
    total = float(probabilities.sum())
    if abs(total - 1) <= _ARITHMETIC or _is_rounded(probabilities, total - 1):
        return None
    return f"sum to {total:.7g}; add what is missing, or divide them by their sum"


def checked_probabilities(probabilities: Floats, owner: str) -> Floats:
    """The probabilities, with their rounding error removed."""
    if fault := probability_fault(probabilities):
        raise ModelError(f"The probabilities of {owner} {fault}.")
    return probabilities / probabilities.sum()


def with_zeros_kept(probabilities: Floats) -> Floats:
    """The weights of listed scenarios, where one of probability zero must still be feasible."""
    return np.maximum(probabilities, _NEGLIGIBLE)


def last_places(probabilities: Floats) -> Floats:
    """The size of each one's last digit, if all were written to the same precision."""
    distinct, which = np.unique(probabilities, return_inverse=True)
    written = [Decimal(repr(one)).normalize() for one in distinct.tolist()]
    digits = max(len(one.as_tuple().digits) for one in written)
    places = np.full(len(written), min(int(one.as_tuple().exponent) for one in written))
    if digits >= 3:  # they may have so many significant digits, and not so many decimals
        own = np.array([one.adjusted() + 1 - digits for one in written])
        places = np.maximum(places, np.where(distinct > 0, own, places))
    return np.asarray(10.0 ** places[which])


def _is_rounded(probabilities: Floats, excess: float) -> bool:
    """Whether rounding, or cutting digits off, can explain the error in their sum."""
    if abs(excess) > MOST_ROUNDING + _ARITHMETIC:
        return False
    shares = 1 / probabilities[0] if np.ptp(probabilities) == 0 else 0.5
    if abs(shares - round(shares)) < _ARITHMETIC:  # such as 99 hundredths, which are exact
        return False
    places = last_places(probabilities)
    lost = (probabilities / probabilities.sum() - probabilities) / places
    may_be_cut = excess < 0 and (excess > -_SLIGHT or lost.max() < 1 - _ARITHMETIC)
    return bool(abs(excess) < places.sum() * (1 if may_be_cut else 0.5) * (1 - _ARITHMETIC))
