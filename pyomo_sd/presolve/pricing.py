"""What the inverse needs to know of a first-stage variable that a reduction removed."""

from typing import NamedTuple, cast

from pyomo_sd.presolve.draft import Draft
from pyomo_sd.presolve.reduction import Duals


class RemovedColumn(NamedTuple):
    """A variable's cost and coefficients. `pivot` is the equation that settles it, if one does."""

    name: str
    cost: float
    coefficients: dict[str, float]  # by row
    pivot: str | None

    def price(self, duals: Duals) -> None:
        """Add its reduced cost, which is zero once the pivot row has its dual."""
        others = (
            value * duals.rows.setdefault(row, 0.0)
            for row, value in self.coefficients.items()
            if row != self.pivot
        )
        reduced = self.cost - sum(others)
        if self.pivot is not None:
            duals.rows[self.pivot], reduced = reduced / self.coefficients[self.pivot], 0.0
        duals.columns[self.name] = reduced


def for_pricing(draft: Draft, column: int, pivot: str | None) -> list[RemovedColumn]:
    """The record of a variable that is about to go. None is needed unless duals are."""
    ranges = draft.ranges
    if not draft.scope.needs_duals or column >= ranges.first_columns:
        return []
    name, rows = ranges.column_names[column], (ranges.row_names[i] for i in ranges.rows_of(column))
    coefficients = {row: cast(float, draft.rows[row].coefficients[name]) for row in rows}
    return [RemovedColumn(name, cast(float, draft.columns[name].cost), coefficients, pivot)]
