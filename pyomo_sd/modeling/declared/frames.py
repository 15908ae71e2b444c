"""A DataFrame as a table of outcomes, with checks for what spreadsheets leave in one."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.declared.conversion import Frame, as_numbers
from pyomo_sd.modeling.declared.labels import is_unlabelled, labels_of, matched, positions
from pyomo_sd.modeling.declared.totals import is_empty, outcome_rows
from pyomo_sd.uncertainty.distributions import Table
from pyomo_sd.uncertainty.probabilities import (
    checked_probabilities,
    probability_fault,
    with_zeros_kept,
)

PROBABILITY = re.compile(r"\s*(prob|probs|probabilit(y|ies)|chance|likelihood)\s*", re.IGNORECASE)
_MAYBE_WEIGHT = re.compile(r"\s*(weights?|freq|frequency|counts?|prob\w*\W*%\W*)\s*", re.IGNORECASE)


class FrameTable(Table):
    """The columns of a frame that the elements take. It knows where its rows came from."""

    def __init__(
        self, frame: Frame, probabilities: Floats | None, elements: Sequence[Any], owner: str
    ) -> None:
        """Without probabilities, a column may have them."""
        self._frame, self._owner = frame, owner
        self.columns = _columns(frame.labels, elements, owner)
        used = set(self.columns)
        self._others = [k for k in range(len(frame.labels)) if k not in used]
        # Two frames that agree in these are taken for one.
        self.source = repr((frame.labels, len(frame.keys), frame.cells[[0, -1]].tolist()))
        values = self._numbers(self.columns, np.ones(len(frame.keys), bool))
        others = [frame.keys, *self.unused_columns().values()]
        is_outcome = outcome_rows(
            values, others, probabilities, lambda k: f"{self._given_row(k)} of {owner}'s table"
        )
        if probabilities is None:
            probabilities = self._listed_probabilities(is_outcome, elements[0].parent_block())
        super().__init__(values, with_zeros_kept(probabilities) * is_outcome)

    def unused_columns(self) -> dict[str, Any]:
        """The cells of the columns that no element takes, by label."""
        return {str(self._frame.labels[k]): self._frame.cells[:, k] for k in self._others}

    def row_name(self, row: int) -> str:
        return self._given_row(self.given_rows[row])

    def _given_row(self, row: int) -> str:
        caption = "" if 0 in self.columns else self._frame.cells[row, 0]
        suffix = f" ({caption})" * (not is_empty(caption))
        return f"the row with index {self._frame.keys[row]}{suffix}"

    def _listed_probabilities(self, is_outcome: Flags, block: Any) -> Floats:
        """Those of a column with such a name, or else equal ones."""
        frame, found = self._frame, is_outcome / is_outcome.sum()
        spare = [k for k in self._others if block.component(str(frame.labels[k])) is None]
        named = [k for k in self._others if PROBABILITY.fullmatch(str(frame.labels[k]))]
        if len(named) == 1:
            found[is_outcome] = self._numbers(named, is_outcome)[:, 0]
            return checked_probabilities(found, f"{self._owner} in {frame.labels[named[0]]!r}")
        for k in named or spare:
            if _may_be_weights(frame.labels[k], frame.cells[is_outcome, k]):
                own = f"table[{frame.labels[k]!r}]"
                raise ModelError(
                    f"In the table for {self._owner}, column {frame.labels[k]!r} may weigh the "
                    f"rows. If so, give Discrete(table, {own} / {own}.sum()). If not, drop it."
                )
        return found

    def _numbers(self, columns: list[int], rows: Flags) -> Floats:
        """These cells. The first that has no finite number is named, with the likely remedy."""
        frame = self._frame
        cells = frame.cells[:, columns][rows]
        try:
            is_faulty = ~np.isfinite(values := as_numbers(cells))
        except ValueError:
            is_faulty = ~np.vectorize(_is_number, otypes=[bool])(cells)
            is_faulty |= cells.dtype.kind in "mMc"
        if not is_faulty.any():
            return values
        row, column = np.argwhere(is_faulty)[0]
        cell, advice = cells[row, column], "Mend it, or remove the row."
        if all(map(is_empty, frame.cells[rows][row])):
            advice = "The whole row is empty. Remove such rows with .dropna(how='all')."
        elif isinstance(cell, str) and "," in cell:
            advice = "Give read_csv thousands=',' or decimal=',', whichever the comma means."
        elif "timedelta" in type(cell).__name__.lower():
            advice = "Divide the column by a unit, such as pandas.Timedelta(hours=1)."
        if others := int(is_faulty.any(axis=1).sum()) - 1:
            advice += f" Other rows with such a fault: {others}."
        raise ModelError(
            f"In the table for {self._owner}, column {frame.labels[columns[column]]!r} "
            f"{'is empty' if is_empty(cell) else f'has {str(cell)!r}'} in "
            f"{self._given_row(np.flatnonzero(rows)[row])}. It needs a finite number. {advice}"
        )


def wrong_width(owner: str, columns: int, elements: int) -> ModelError:
    return ModelError(
        f"The table for {owner} has {columns} columns. Give it one for each of the {elements} "
        "elements, and a row for each outcome."
    )


def _columns(labels: list[Any], elements: Sequence[Any], owner: str) -> list[int]:
    """The column of each element. A single element takes a single column of any free name."""
    if found := matched(labels, wanted := labels_of(elements), owner):
        return found
    rest = [k for k, label in enumerate(labels) if not PROBABILITY.fullmatch(str(label))]
    if not rest:
        raise ModelError(f"The table for {owner} has only probabilities. Add a column of values.")
    found = [rest[k] for k in positions([labels[k] for k in rest], wanted, owner)]
    if len(found) != len(elements):
        raise wrong_width(owner, len(found), len(elements))
    label = labels[found[0]]
    if not is_unlabelled(labels) and _names_another(str(label), elements[0]):
        raise ModelError(
            f"The table for {owner} has only the column {label!r}, which names something else in "
            f"the model. If it is meant, give Discrete(table[{label!r}])."
        )
    return found


def _names_another(label: str, element: Any) -> bool:
    own, name = element.parent_component(), label.partition("[")[0].strip()
    if label in map(str, own.index_set()) or (name == own.local_name and name != label):
        return True
    blocks = (element.parent_block(), element.model())
    found = (block.component(one) for block in blocks for one in (name, name.lower()))
    return any(one is not None and one.ctype is own.ctype for one in found)


def _may_be_weights(label: Any, cells: Any) -> bool:
    try:
        values = as_numbers(cells)
    except ValueError:
        return False
    if not (values >= 0).all() or np.ptp(values) == 0:
        return False
    is_named = _MAYBE_WEIGHT.fullmatch(str(label)) or PROBABILITY.fullmatch(str(label))
    is_share = not (values == values.round()).all() and not probability_fault(values)
    return bool(is_named or is_share)


def _is_number(cell: Any) -> bool:
    try:
        return bool(math.isfinite(as_numbers([cell])[0]))
    except (TypeError, ValueError):
        return False
