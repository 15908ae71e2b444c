"""Finitely many outcomes, given as a list or a table."""

import difflib
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, some_of, warn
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
        self._labels = list(values.columns) if is_frame else None
        self._index = list(values.index) if is_frame else []
        self._values = values.to_numpy(copy=True) if is_frame else _numbers(values, "values")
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
    values = discrete._values
    if discrete._labels is not None:
        columns = positions(discrete._labels, elements, owner)
        _require_numbers(discrete, columns, owner)
        values = values[:, columns].astype(float)
    if not np.isfinite(values).all():
        row = int(np.argwhere(~np.isfinite(values))[0, 0])
        raise ModelError(
            f"Outcome {row} of {owner}, counting from 0, is empty, NaN or infinite. "
            "Mend it or remove it."
        )
    if values.ndim == 1:
        return [Table(values[:, None], discrete._probabilities)] * len(elements)
    if values.shape[1] != len(elements):
        raise ModelError(
            f"The table for {owner} has {values.shape[1]} columns. Give it one for each of the "
            f"{len(elements)} elements, and a row for each outcome."
        )
    return [Table(values, discrete._probabilities)]


def _require_numbers(discrete: Discrete, columns: list[int], owner: str) -> None:
    """Name a DataFrame's first cell that has no finite number, and the likely remedy."""
    assert discrete._labels is not None
    cells = discrete._values[:, columns]
    try:
        is_faulty = ~np.isfinite(cells.astype(float))
    except (TypeError, ValueError):
        is_faulty = ~np.vectorize(_is_number, otypes=[bool])(cells)
    if not is_faulty.any():
        return
    row, column = np.argwhere(is_faulty)[0]
    cell, first = cells[row, column], discrete._values[row, 0]
    known_by = f" ({first})" if 0 not in columns and not _is_empty(first) else ""
    advice = "Mend it, or remove the row."
    if all(map(_is_empty, discrete._values[row])):
        advice = "The whole row is empty. Remove such rows with .dropna(how='all')."
    elif isinstance(cell, str) and "," in cell:
        advice = "Give read_csv thousands=',' or decimal=',', whichever the comma means."
    others = int(is_faulty.any(axis=1).sum()) - 1
    raise ModelError(
        f"In the table for {owner}, column {discrete._labels[columns[column]]!r} "
        f"{'is empty' if _is_empty(cell) else f'has {str(cell)!r}'} in the row with index "
        f"{discrete._index[row]}{known_by}. It needs a finite number. {advice}"
        + f" Other rows with such a fault: {others}."
        * bool(others)
    )


def _is_number(cell: Any) -> bool:
    try:
        return math.isfinite(float(cell))
    except (TypeError, ValueError):
        return False


def _is_empty(cell: Any) -> bool:
    return str(cell).strip() in ("", "nan", "None", "<NA>", "NaT")


def positions(labels: list[Any], elements: Sequence[Any], owner: str) -> list[int]:
    """A DataFrame's columns by label: an element's name or index. By position if none is one."""
    position = {str(label): column for column, label in enumerate(labels)}
    namings = [[e.name for e in elements], [str(e.index()) for e in elements]]
    for names in namings:
        if len(set(names)) == len(names) and all(name in position for name in names):
            if len(position) < len(labels):
                raise ModelError(f"The table for {owner} repeats a column label. Rename one.")
            return [position[name] for name in names]
    is_unlabelled = labels == list(range(len(labels)))
    for names in [] if is_unlabelled else namings:
        if any(name in position for name in names):
            missing = some_of(name for name in names if name not in position)
            advice = f"It lacks {missing}." if missing else "Use the elements' full names."
            if missing and (unused := [label for label in position if label not in names]):
                lacking = next(name for name in names if name not in position)
                listed = f" Its other labels are {some_of(map(repr, unused))}."
                nearest = difflib.get_close_matches(lacking, unused, n=1)
                advice += f" Rename {nearest[0]!r} if that is meant." if nearest else listed
            raise ModelError(f"The table for {owner} labels only some of its elements. {advice}")
    if not is_unlabelled and len(labels) != len(elements):
        raise ModelError(
            f"The columns of the table for {owner} are {some_of(map(repr, labels))}, and none "
            f"names an element. Label the ones to use {some_of(map(repr, namings[0]))}."
            + " If semicolons separate them, give read_csv sep=';'."
            * (";" in str(labels[0]))
        )
    if not is_unlabelled and len(elements) > 1:
        pairs = some_of(
            f"{e.name} gets {label!r}" for e, label in zip(elements, labels, strict=True)
        )
        warn(f"No label names an element of {owner}, so they are taken in order: {pairs}.")
    return list(range(len(labels)))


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
