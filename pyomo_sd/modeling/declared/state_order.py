"""The order of a Markov chain's states, where pandas objects give them labels."""

from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.declared.conversion import as_numbers, index_of
from pyomo_sd.modeling.declared.labels import is_unlabelled

Labels = list[Any] | None


class StateOrder:
    """Each step's order is that of its states, or else that of the first labels it has."""

    def __init__(
        self, states: list[Any], matrices: list[Any], initial: Any, is_homogeneous: bool
    ) -> None:
        self._rows = [_keys(index_of(one)) for one in matrices]
        self._columns = [_keys(getattr(one, "columns", None)) for one in matrices]
        self._initial = _keys(index_of(initial))
        self._orders = []
        for step, own in enumerate(states):
            # In a chain of like steps, both sides of the one matrix are about the same states.
            beside = self._rows[step : step + 1] + self._columns[max(step - 1, 0) : step]
            others = self._rows + self._columns if is_homogeneous else beside
            self._orders.append(_order(own, others))

    def of_move(self, step: int, move: Floats) -> Floats:
        rows = _places(self._rows[step], self._orders[step], "transition's rows")
        columns = _places(self._columns[step], self._orders[step + 1], "transition's columns")
        return move[rows][:, columns]

    def of_initial(self) -> list[int] | slice:
        return _places(self._initial, self._orders[0], "initial")


def _order(states: Any, others: list[Labels]) -> Labels:
    """The labels of a step's states. Their values serve, if the matrices are labelled by those."""
    own, labelled = _keys(index_of(states)), [one for one in others if one is not None]
    if own is not None and not _is_plain(own):
        return own
    values = _keys(as_numbers(states).ravel().tolist()) or []
    for one in labelled:
        if not _is_plain(one) and set(one) == set(values) and len(one) == len(values):
            return values
    numbers = _keys(range(len(states))) or []
    if any(set(one) == set(numbers) for one in labelled):
        named = [one for one in labelled if set(one) != set(numbers)]
        return named[0] if named else numbers
    return labelled[0] if labelled else None


def _places(labels: Labels, order: Labels, what: str) -> list[int] | slice:
    if labels is None or order is None:
        return slice(None)
    position = {label: k for k, label in enumerate(labels)}
    if len(position) == len(labels) == len(order) and position.keys() == set(order):
        return [position[label] for label in order]
    if _is_plain(labels):
        return slice(None)
    raise ModelError(
        f"Markov's states are labelled {some_of(order)}, and its {what} {some_of(labels)}. Give "
        "them the same labels, each once; or, to take them in order, give .to_numpy()."
    )


def _keys(labels: Any) -> Labels:
    """As text, since a file's header is read as text and its first column as numbers."""
    if labels is None:
        return None
    return [f"{one:.15g}" if isinstance(one, float | np.floating) else str(one) for one in labels]


def _is_plain(labels: list[Any]) -> bool:
    return is_unlabelled([int(one) if one.isdecimal() else one for one in labels])
