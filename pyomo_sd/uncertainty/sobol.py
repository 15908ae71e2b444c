"""Sobol points under a random linear scramble and a digital shift (Matoušek, 1998).

SciPy gives the direction numbers. Its own `Sobol` scrambles all 30 of them for each new stream, so
the many short streams of a solve would take several times as long. Here each is scrambled when the
stream first needs it.
"""

import functools

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.errors import UnsupportedError

MOST_DIMENSIONS = 21201
BITS = 30
_DIGITS = (1 << np.arange(BITS)[::-1, None]).astype(np.uint32)  # the most significant first


class ScrambledSobol:
    """Called with a count, it gives the next points. Any count is unbiased; 2**k is most even."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        if dimension > MOST_DIMENSIONS:
            raise UnsupportedError(
                f"Sobol sampling takes at most {MOST_DIMENSIONS} independent parameters, and the "
                f"problem has {dimension}. Use sampling='lhs'."
            )
        bits = rng.integers(2**BITS, size=(1 + BITS, dimension), dtype=np.uint32)
        self._last = bits[0]  # the shift, which is the first point
        # Each dimension's lower triangular matrix, with a unit diagonal. A column is one number.
        self._columns = bits[1:] & (_DIGITS - 1) | _DIGITS
        self._steps = np.zeros((dimension, 1 + BITS), np.uint32)  # none, and then the directions
        self._known = self._drawn = 0

    def __call__(self, count: int) -> Floats:
        index = np.arange(self._drawn, self._drawn + count)
        self._drawn += count
        while 1 << self._known < self._drawn:
            self._scramble_next()
        # In Gray code order, a point differs from the one before by the lowest bit's direction.
        digits = np.asarray(self._steps.take(np.frexp(index & -index)[1], axis=1))
        digits[:, :1] ^= self._last[:, None]
        np.bitwise_xor.accumulate(digits, axis=1, out=digits)
        self._last = digits[:, -1].copy() if count else self._last
        return np.asarray((digits.T + 0.5) * 2.0**-BITS)

    def _scramble_next(self) -> None:
        k = self._known
        is_set = _direction(len(self._last), k) & _DIGITS[: k + 1] != 0
        self._steps[:, k + 1] = np.bitwise_xor.reduce(self._columns[: k + 1] * is_set)
        self._known += 1


@functools.lru_cache(maxsize=4 * BITS)
def _direction(dimension: int, k: int) -> Ints:
    """The bits in which unscrambled point `2**k` differs from the one before."""
    from scipy.stats import qmc  # slow to import, and enumeration never needs it

    engine = qmc.Sobol(dimension, scramble=False, bits=BITS)
    pair = (engine.fast_forward(2**k - 1) if k else engine).random(2)
    return np.asarray(np.bitwise_xor.reduce((pair * 2**BITS).astype(np.uint32)))
