"""The outcomes of one discrete distribution in a stoch file, gathered line by line."""

from array import array
from collections.abc import Callable

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.smps.lines import Line
from pyomo_sd.smps.targets import Target


class Outcomes:
    """Each outcome lists only what differs from its parent. The lines are not kept."""

    __slots__ = (
        "_columns",
        "_own",
        "_starts",
        "_values",
        "line",
        "parents",
        "probabilities",
        "stage",
        "targets",
    )

    def __init__(self, line: Line, stage: int | None) -> None:
        """`line` is its first, and `stage` the one that this names."""
        self.line, self.stage = line, stage
        self.targets: dict[Target, int] = {}
        self.probabilities, self.parents = array("d"), array("i")
        self._starts, self._columns, self._values = array("i"), array("i"), array("d")
        self._own: dict[int, float] = {}  # the last outcome's values

    def __len__(self) -> int:
        return len(self.probabilities)

    def add_outcome(self, probability: float, parent: int = -1) -> None:
        self.probabilities.append(probability)
        self.parents.append(parent)
        self._starts.append(len(self._values))
        self._own.clear()

    def add_value(self, target: Target, value: float, line: Line) -> None:
        column = self.targets.setdefault(target, len(self.targets))
        if self._own.setdefault(column, value) != value:
            raise line.error(f"'{target}' has two values in one realisation. Keep one.")
        self._columns.append(column)
        self._values.append(value)

    def table(self, unchanged: Callable[[Target], float]) -> Floats:
        """A row for each outcome, and a column for each target."""
        listed, columns = np.asarray(self._values), np.asarray(self._columns)
        table = np.tile(np.array(list(map(unchanged, self.targets))), (len(self), 1))
        stops = [*self._starts[1:], len(listed)]
        if max(self.parents) < 0:
            table[np.repeat(np.arange(len(self)), np.subtract(stops, self._starts)), columns] = (
                listed
            )
            return table
        for row, (parent, start, stop) in enumerate(
            zip(self.parents, self._starts, stops, strict=True)
        ):
            if parent >= 0:
                table[row] = table[parent]
            table[row, columns[start:stop]] = listed[start:stop]
        return table
