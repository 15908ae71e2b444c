"""Rows of totals, which spreadsheets leave among a table's outcomes."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.errors import ModelError

_TOTAL = re.compile(r"\s*((grand |sub-?)?totals?|sum):?\s*", re.IGNORECASE)
_MAYBE_TOTAL = re.compile(r"\b((sub)?totals?|sum|all)\b", re.IGNORECASE)  # or a "total loss"
_ROWS_FOR_A_SUM = 5  # among fewer, the last may well equal the others' sum by chance


def outcome_rows(
    values: Floats,
    others: Sequence[Sequence[Any]],
    probabilities: Floats | None,
    name_of: Callable[[int], str],
) -> Flags:
    """All rows but those that are called a total and add up. Any other suspect is refused.

    `others` has the index and the columns that are not among the values.
    """
    texts = (own for own in others if any(isinstance(own[k], str | tuple) for k in (0, -1)))
    captions = [list(map(_caption, own)) for own in texts]
    sums = values.sum(axis=0)
    is_sum = np.isclose(2 * values, sums, atol=0) & (np.count_nonzero(values, axis=0) > 2)
    is_total, doubtful = np.zeros(len(values), bool), []
    for own in (own for own in captions if len(set(own)) > 1):
        suspects = set(filter(_MAYBE_TOTAL.search, set(own)))
        for row in (row for row, word in enumerate(own) if word in suspects):
            is_total[row] = is_sum[row].any()
            doubtful += [row] * (not is_total[row] and bool(_TOTAL.fullmatch(own[row])))
    if probabilities is not None:
        doubtful += np.flatnonzero(is_total * probabilities).tolist()
    elif captions and all(is_empty(own[-1]) for own in captions) and is_sum[-1].any():
        doubtful.append(len(values) - 1)
    elif not captions and values.shape[1] > 1 and len(values) >= _ROWS_FOR_A_SUM:
        doubtful += [len(values) - 1] * bool(is_sum[-1].all())  # one column may be a chance
    for row in doubtful:
        raise ModelError(
            f"Is {name_of(row)} a total? If so, leave it out, as .iloc[:-1] does the last row. If "
            "it is an outcome, give it a name that says so, or give .to_numpy() of the columns."
        )
    return ~is_total


def is_empty(cell: Any) -> bool:
    return str(cell).strip() in ("", "nan", "None", "<NA>", "NaT")


def _caption(key: Any) -> str:
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)
