"""A pandas DataFrame as a table of outcomes, with checks for what spreadsheets leave in one."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, warn
from pyomo_sd.modeling.declared.labels import positions
from pyomo_sd.uncertainty.distributions import Table

_TOTAL = re.compile(r"\s*(grand )?(totals?|sum):?\s*", re.IGNORECASE)
_ROWS_FOR_A_SUM = 6  # among fewer, the last may well equal the others' sum by chance


class Frame(NamedTuple):
    """A DataFrame's column labels, index and cells."""

    labels: list[Any]
    keys: list[Any]
    cells: Any


class FrameTable(Table):
    """The columns of a frame that the elements take. It knows where its rows came from."""

    def __init__(
        self, frame: Frame, probabilities: Floats, elements: Sequence[Any], owner: str
    ) -> None:
        self.columns = positions(frame.labels, elements, owner)
        if len(self.columns) != len(elements):
            raise wrong_width(owner, len(self.columns), len(elements))
        used = set(self.columns)
        self.unused_labels = [str(one) for k, one in enumerate(frame.labels) if k not in used]
        # Two frames that agree in these are taken for one.
        self.source = repr((frame.labels, len(frame.keys), frame.cells[[0, -1]].tolist()))
        self._keys, self._captions = frame.keys, None if 0 in used else frame.cells[:, 0].copy()
        self._require_numbers(frame, owner)
        values = frame.cells[:, self.columns].astype(float)
        if probabilities[-1] and self._ends_in_total(values):
            warn(
                f"In the table for {owner}, {self._given_row(-1)} looks like a total, but counts "
                "as an outcome. If it is a total, leave it out with .iloc[:-1]."
            )
        super().__init__(values, probabilities)

    def row_name(self, row: int) -> str:
        return self._given_row(self.given_rows[row])

    def _given_row(self, row: int) -> str:
        caption = "" if self._captions is None else self._captions[row]
        return f"the row with index {self._keys[row]}" + f" ({caption})" * (not _is_empty(caption))

    def _ends_in_total(self, values: Floats) -> bool:
        words = self._keys[-1], "" if self._captions is None else self._captions[-1]
        is_sum = values[-1].any() and np.allclose(values[:-1].sum(axis=0), values[-1], atol=0)
        return any(_TOTAL.fullmatch(str(word)) for word in words) or bool(
            is_sum and len(values) >= _ROWS_FOR_A_SUM
        )

    def _require_numbers(self, frame: Frame, owner: str) -> None:
        """Name the first cell that has no finite number, and the likely remedy."""
        cells = frame.cells[:, self.columns]
        try:
            is_faulty = ~np.isfinite(cells.astype(float))
        except (TypeError, ValueError):
            is_faulty = ~np.vectorize(_is_number, otypes=[bool])(cells)
        if not is_faulty.any():
            return
        row, column = np.argwhere(is_faulty)[0]
        cell, advice = cells[row, column], "Mend it, or remove the row."
        if all(map(_is_empty, frame.cells[row])):
            advice = "The whole row is empty. Remove such rows with .dropna(how='all')."
        elif isinstance(cell, str) and "," in cell:
            advice = "Give read_csv thousands=',' or decimal=',', whichever the comma means."
        if others := int(is_faulty.any(axis=1).sum()) - 1:
            advice += f" Other rows with such a fault: {others}."
        raise ModelError(
            f"In the table for {owner}, column {frame.labels[self.columns[column]]!r} "
            f"{'is empty' if _is_empty(cell) else f'has {str(cell)!r}'} in {self._given_row(row)}. "
            f"It needs a finite number. {advice}"
        )


def wrong_width(owner: str, columns: int, elements: int) -> ModelError:
    return ModelError(
        f"The table for {owner} has {columns} columns. Give it one for each of the {elements} "
        "elements, and a row for each outcome."
    )


def _is_number(cell: Any) -> bool:
    try:
        return math.isfinite(float(cell))
    except (TypeError, ValueError):
        return False


def _is_empty(cell: Any) -> bool:
    return str(cell).strip() in ("", "nan", "None", "<NA>", "NaT")
