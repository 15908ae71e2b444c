"""Finitely many outcomes, given as a list or a table."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.declared.frames import Frame, FrameTable, wrong_width
from pyomo_sd.uncertainty.distributions import Table, checked_probabilities


class Discrete:
    """Each of `values` occurs with its probability; all are equally likely by default.

    A list of numbers is the distribution of one parameter. In a table (array or DataFrame) each
    row is an outcome of several parameters together, as in historical data.
    """

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        if isinstance(values, Mapping):
            raise ModelError("Discrete takes a list of values, and then a list of probabilities.")
        if isinstance(values, str | os.PathLike):
            raise ModelError(
                f"Discrete takes values, not a path. Give it pandas.read_csv({str(values)!r})."
            )
        probabilities = _aligned(probabilities, values)
        is_frame = hasattr(values, "columns") and hasattr(values, "iloc")
        self._values = values.to_numpy(copy=True) if is_frame else _numbers(values, "values")
        self._frame = (
            Frame(list(values.columns), list(values.index), self._values) if is_frame else None
        )
        if self._values.ndim not in (1, 2) or not self._values.size:
            raise ModelError("Discrete takes a list of values, or a table with a row an outcome.")
        count = len(self._values)
        if probabilities is None:
            probabilities = np.full(count, 1 / count)
        weights = _numbers(probabilities, "probabilities")
        if weights.shape != (count,):
            raise ModelError(
                f"Discrete has {count} outcomes but {weights.size} probabilities. Match them."
            )
        self._probabilities = checked_probabilities(weights, "Discrete")

    def __repr__(self) -> str:
        return f"<Discrete: {len(self._values)} outcomes>"


def tables(discrete: Discrete, elements: Sequence[Any], owner: str) -> list[Table]:
    """One table for all the elements, or an independent one for each."""
    if discrete._frame is not None:
        return [FrameTable(discrete._frame, discrete._probabilities, elements, owner)]
    values = discrete._values
    if not np.isfinite(values).all():
        row = int(np.argwhere(~np.isfinite(values))[0, 0])
        raise ModelError(
            f"Outcome {row} of {owner}, counting from 0, is empty, NaN or infinite. "
            "Mend it or remove it."
        )
    if values.ndim == 1:
        return [Table(values[:, None], discrete._probabilities)] * len(elements)
    if values.shape[1] != len(elements):
        raise wrong_width(owner, values.shape[1], len(elements))
    return [Table(values, discrete._probabilities)]


def _aligned(probabilities: Any, values: Any) -> Any:
    """The probabilities in the order of the values, if both are pandas objects labelled alike."""
    if not (hasattr(probabilities, "loc") and hasattr(values, "loc")):
        return probabilities
    is_same_set = values.index.is_unique and set(values.index) == set(probabilities.index)
    return probabilities.loc[values.index] if is_same_set else probabilities


def _numbers(given: Any, what: str) -> Floats:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The {what} of Discrete must all be numbers ({error}).") from error
