"""Sums in which large numbers cancel, as they do when a big-M changes sides."""

import math
from collections.abc import Sequence

from pyomo_sd.uncertainty.formula import Operation, Term

EPSILON = 2.0**-52
IMPLIED_ERROR = 1e-13  # the share by which rounding may have widened an implied bound


def nearest_decimal(value: float, error: float) -> float:
    """The short decimal that a value stands for, if one lies within its rounding error."""
    if not 0 < error < math.inf:
        return value
    short = round(value, -2 - math.ceil(math.log10(error)))
    return short + 0.0 if abs(short - value) <= error else value


def clean_sum(terms: Sequence[Term]) -> Term:
    """A sum whose numbers are added exactly, and rid of the error they had: 0.3 - 0.1 * 3 is 0."""
    parts = [part for term in terms for part in _summands(term)]
    numbers = [part for part in parts if isinstance(part, float) and part]
    total = math.fsum(numbers)
    if len(numbers) > 1:
        total = nearest_decimal(total, EPSILON * max(map(abs, numbers)))
    random = tuple(part for part in parts if not isinstance(part, float))
    left = (*random, total) if total or not random else random
    return left[0] if len(left) == 1 else Operation("sum", left)


def _summands(term: Term) -> Sequence[Term]:
    return term.operands if isinstance(term, Operation) and term.name == "sum" else [term]
