"""A user's data as numbers and labels. NumPy alone would lose masks, units of time and labels."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats

_TIMES = (np.timedelta64, np.datetime64)


def as_numbers(given: Any) -> Floats:
    """A new array, with NaN for a masked value. What is no number raises `ValueError`."""
    if hasattr(given, "magnitude") and hasattr(given, "units"):  # a quantity of Pint's
        raise ValueError("they have units. Give numbers in the Param's, as in values.m_as('kWh')")
    is_nested = isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given))
    if is_nested:
        return np.array(list(map(as_numbers, given)))
    if np.ma.isMaskedArray(given):
        return np.where(np.ma.getmaskarray(given), np.nan, as_numbers(given.data))
    values = np.asarray(given)
    is_mixed = values.dtype == object and any(isinstance(one, _TIMES) for one in values.flat)
    if values.dtype.kind in "mM" or is_mixed:
        raise ValueError(
            "they are dates or durations. Divide by a unit, as in values / np.timedelta64(1, 'h')"
        )
    if values.dtype.kind == "c":
        raise ValueError("they are complex")
    try:
        return np.array(given if hasattr(given, "iloc") else values, dtype=float)
    except TypeError as error:
        raise ValueError(str(error)) from error


class Frame(NamedTuple):
    """A table's column labels, index and cells."""

    labels: list[Any]
    keys: list[Any]
    cells: Any


def frame_of(given: Any) -> Frame | None:
    """A copy of a table whose columns have labels. Its rows may also be Series or dicts."""
    if hasattr(given, "dims") and hasattr(given, "to_pandas") and given.ndim == 2:  # xarray's
        given = given.to_pandas()
    if hasattr(given, "columns") and hasattr(given, "to_numpy"):
        labels, cells = list(given.columns), np.array(given.to_numpy())
    elif names := getattr(getattr(given, "dtype", None), "names", None):
        labels, cells = list(names), np.array(given.tolist(), object)
    elif isinstance(given, list | tuple) and given and all(map(_by_label, given)):
        rows = [dict(_by_label(row)()) for row in given]
        labels = list(dict.fromkeys(label for row in rows for label in row))
        cells = np.array([[row.get(label) for label in labels] for row in rows], object)
    else:
        return None
    return Frame(labels, index_of(given) or list(range(len(cells))), cells)


def index_of(given: Any) -> list[Any] | None:
    """The labels of the rows, if it is a pandas object."""
    return list(given.index) if hasattr(given, "iloc") else None


def _by_label(row: Any) -> Any:
    """The method that gives a row's labels with their values, if it has labels."""
    return getattr(row, "_asdict", None) or getattr(row, "items", None)
