"""Making nearly feasible duals feasible, without a solve, where the second stage's shape allows it.

A reduced cost may have the wrong sign only if its variable has no bound on that side. A variable in
one row alone is then mended by that row's dual. Any other is mended by a row that limits it, such
as a capacity, since a higher price there can only raise reduced costs.
"""

import numpy as np

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.recourse.minorants import Duality


class DualRepair:
    def __init__(self, duality: Duality) -> None:
        self._duality, form = duality, duality.form
        self._lower, self._upper = form.recourse.bounds_with_slacks()
        entries, lengths = form.recourse.matrix.tocoo(), np.diff(form.recourse.matrix.indptr)
        is_usable = ~np.isin(entries.col, form.varying.matrix_column) & (entries.data != 0)
        is_alone = is_usable & (np.bincount(entries.col)[entries.col] == 1)
        limiting = np.flatnonzero(is_usable & ~is_alone & (form.packing_signs[entries.row] != 0))
        limiting = limiting[np.argsort(lengths[entries.row[limiting]], kind="stable")]
        shortest = limiting[np.unique(entries.col[limiting], return_index=True)[1]]
        self._steps = [
            (entries.row[own], entries.col[own], entries.data[own]) for own in (is_alone, shortest)
        ]

    def repaired(self, duals: Floats, deviations: Floats) -> Floats | None:
        """A row of duals for each outcome, or None if some stay infeasible."""
        for rows, columns, values in self._steps:
            reduced = self._duality.reduced_costs(duals, deviations)
            moves = (reduced * self._is_wrong(reduced))[:, columns] / values
            outcomes, which = np.nonzero(moves)
            rises, falls = np.zeros_like(duals), np.zeros_like(duals)
            np.maximum.at(rises, (outcomes, rows[which]), moves[outcomes, which])
            np.minimum.at(falls, (outcomes, rows[which]), moves[outcomes, which])
            duals = duals + rises + falls
        return (
            None if self._is_wrong(self._duality.reduced_costs(duals, deviations)).any() else duals
        )

    def _is_wrong(self, reduced: Floats) -> Flags:
        is_endless = np.where(reduced > 0, np.isinf(self._lower), np.isinf(self._upper))
        return np.asarray(is_endless & (reduced != 0))
