"""Finitely many outcomes, given as a list or a table."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.declared.conversion import as_numbers, frame_of, index_of
from pyomo_sd.modeling.declared.frames import PROBABILITY, FrameTable, wrong_width
from pyomo_sd.modeling.declared.labels import is_unlabelled, labels_of, matched
from pyomo_sd.modeling.declared.totals import outcome_rows
from pyomo_sd.uncertainty.distributions import Table
from pyomo_sd.uncertainty.probabilities import (
    checked_probabilities,
    probability_fault,
    with_zeros_kept,
)


class Discrete:
    """Each of `values` occurs with its probability; all are equally likely by default.

    A list of numbers is the distribution of one parameter. In a table (array or DataFrame) each
    row is an outcome of several parameters together, as in historical data. A DataFrame may have
    the probabilities in a column `probability`.
    """

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        if isinstance(values, Mapping):
            raise ModelError("Discrete takes a list of values, and then a list of probabilities.")
        if isinstance(values, str | os.PathLike):
            raise ModelError(
                f"Discrete takes values, not a path. Give it pandas.read_csv({str(values)!r})."
            )
        if np.ma.isMaskedArray(values) and values.ndim == 1 and probabilities is None:
            values = values.compressed()
        self._frame, self._keys = frame_of(values), index_of(values)
        if probabilities is None and self._keys and PROBABILITY.fullmatch(str(values.index.name)):
            probabilities = self._keys
        self._values = self._frame.cells if self._frame else _numbers(values, "values")
        if self._values.ndim not in (1, 2) or not self._values.size:
            raise ModelError("Discrete takes a list of values, or a table with a row an outcome.")
        self._probabilities = None if probabilities is None else self._aligned(probabilities)
        if probabilities is None and _is_probability_series(values):
            raise ModelError(
                "Discrete got a Series that sums to 1 as its values. If its index has those, "
                "give Discrete(series.index, series). Otherwise give series.to_numpy()."
            )

    def __repr__(self) -> str:
        return f"<Discrete: {len(self._values)} outcomes>"

    def _aligned(self, probabilities: Any) -> Floats:
        """The probabilities in the order of the values, by their labels if they have any."""
        weights, count = _numbers(probabilities, "probabilities"), len(self._values)
        if weights.shape != (count,):
            raise ModelError(
                f"Discrete has {count} outcomes but {weights.size} probabilities. Match them."
            )
        return checked_probabilities(weights[self._order(index_of(probabilities))], "Discrete")

    def _order(self, labels: list[Any] | None) -> list[int] | slice:
        if labels is None or labels == self._keys:
            return slice(None)
        position, is_plain = {label: k for k, label in enumerate(labels)}, is_unlabelled(labels)
        # A row is known by its index, or by a column such as its value or its name.
        columns = [] if is_plain else self._values.reshape(len(labels), -1).T.tolist()
        for keys in [self._keys or [], *columns]:
            if len(position) == len(labels) and position.keys() == set(keys):
                return [position[key] for key in keys]
        if is_plain or (self._keys is None and position.keys().isdisjoint(columns[0])):
            return slice(None)
        raise ModelError(
            f"The probabilities of Discrete are labelled {some_of(map(repr, labels))}, and its "
            f"values {some_of(map(repr, self._keys or columns[0]))}. Label both alike; or, "
            "to take them in order, give .to_numpy() of the probabilities."
        )


def tables(discrete: Discrete, elements: Sequence[Any], owner: str) -> list[Table]:
    """One table for all the elements, or an independent one for each."""
    values, keys, given = discrete._values, discrete._keys, discrete._probabilities
    if discrete._frame is not None:
        return [FrameTable(discrete._frame, given, elements, owner)]
    if not np.isfinite(values).all():
        row = int(np.argwhere(~np.isfinite(values))[0, 0])
        raise ModelError(
            f"Outcome {row} of {owner}, counting from 0, is empty, masked, NaN or infinite. "
            "Mend it or remove it."
        )
    is_named = keys and isinstance(keys[0], str) and len(keys) == len(elements) > 1
    if keys and is_named and matched(keys, labels_of(elements), owner):
        raise ModelError(
            f"The Series for {owner} is labelled by its elements. If it is one outcome of all, "
            "give Discrete([series]). If each value is an outcome, give series.to_numpy()."
        )
    weights = np.ones(len(values)) if given is None else with_zeros_kept(given)
    if keys is not None:
        weights *= outcome_rows(values[:, None], [keys], given, lambda k: f"{keys[k]!r} of {owner}")
    if values.ndim == 1:
        return [Table(values[:, None], weights)] * len(elements)
    if values.shape[1] != len(elements):
        raise wrong_width(owner, values.shape[1], len(elements))
    return [Table(values, weights)]


def _is_probability_series(values: Any) -> bool:
    """Whether it may hold probabilities by value, as `value_counts(normalize=True)` does."""
    if (keys := index_of(values)) is None or values.ndim != 1 or len(keys) < 2:
        return False
    is_by_value = values.index.dtype.kind in "iuf" and not is_unlabelled(keys)
    is_named = values.name == "proportion" or PROBABILITY.fullmatch(str(values.name))
    shares = as_numbers(values)
    return bool(is_named or (is_by_value and shares.max() < 1)) and not probability_fault(shares)


def _numbers(given: Any, what: str) -> Floats:
    try:
        return as_numbers(given)
    except ValueError as error:
        raise ModelError(f"The {what} of Discrete must all be numbers ({error}).") from error
