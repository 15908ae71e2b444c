"""The extensive form of a scenario tree: one copy of a stage's variables for each of its nodes."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.diagnosis import conflicting_rows
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.precision import zoom_for
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.errors import some_of
from pyomo_sd.uncertainty.tree import Tree


class TreeProblem:
    """Its first column is the constant one. `past` has each root's point up to its own stage."""

    def __init__(self, periods: Periods, tree: Tree, past: Floats) -> None:
        self.form = periods.form
        self.tree, self._periods, self._past = tree, periods, past
        self._stages = [periods[stage] for stage in range(tree.first, tree.last + 1)]
        sizes = np.array(tree.sizes)
        self._column_starts = np.cumsum([1, *sizes * [one.width for one in self._stages]])
        self._row_starts = np.cumsum([0, *sizes * [len(one.rows) for one in self._stages]])
        self._node_starts = np.cumsum([0, *sizes])
        rows, terms = self._row_starts[-1], self._matrix()
        matrix, is_side = terms.tocsr(), terms.col == 0
        side_sizes = np.bincount(terms.row[is_side], np.abs(terms.data[is_side]), rows)[:rows]
        self.node_costs = matrix[rows:]
        matrix = matrix[:rows]
        sides = matrix @ np.eye(1, matrix.shape[1])[0]
        matrix.data[matrix.indices == 0] = 0.0
        matrix.eliminate_zeros()
        limits = (self._by_node(name) - sides for name in ("row_lower", "row_upper"))
        source = np.concatenate([[0], *map(np.tile, self._own_columns(), tree.sizes)])
        region = Polyhedron(periods.lower[source], periods.upper[source], matrix, *limits)
        region = replace(region, side_sizes=side_sizes.astype(float))
        cost = np.concatenate([level.probability for level in tree.levels]) @ self.node_costs
        zoom = zoom_for(periods.form, tree.leaves.probability, self._departures)
        self.milp = Milp(cost, region, periods.integer[source], periods.units[source], zoom)

    @property
    def root_columns(self) -> Ints:
        return np.arange(1, self._column_starts[1])

    def scenario_costs(self, depth: int = 0) -> sparse.csr_array:
        """A row for each leaf, with the costs of the nodes on the way to it from this depth."""
        lines = zip(self._node_starts[depth:], self.tree.ancestors()[depth:], strict=False)
        return sparse.csr_array(sum(self.node_costs[start + line] for start, line in lines))

    def decisions(self, x: Floats, depth: int) -> Floats:
        own = x[self._column_starts[depth] : self._column_starts[depth + 1]]
        return own.reshape(self.tree.sizes[depth], self._stages[depth].width)

    def points(self, x: Floats, depth: int) -> Floats:
        """For each node at this depth, all that has been decided on the way to it and in it."""
        lines = self.tree.ancestors(depth)
        own = (self.decisions(x, above)[line] for above, line in enumerate(lines))
        return np.hstack([self._past[lines[0]], *own])

    def columns_of(self, plans: Floats) -> Floats:
        """All columns, from a row for each leaf with the variables of every stage."""
        x = np.ones(self._column_starts[-1])
        for depth, (line, stage) in enumerate(
            zip(self.tree.ancestors(), self._stages, strict=True)
        ):
            self.decisions(x, depth)[line] = plans[
                :, stage.columns.start - 1 : stage.columns.stop - 1
            ]
        return x

    def duals(self, duals: Floats, depth: int) -> Floats:
        """By node and row. Each is weighted by its node's probability."""
        own = duals[self._row_starts[depth] : self._row_starts[depth + 1]]
        return own.reshape(self.tree.sizes[depth], len(self._stages[depth].rows))

    def conflict(self, region: Polyhedron) -> str:
        """A few constraints that cannot hold together, by name and stage."""
        names, periods = self._periods.names, self._periods
        for column in np.flatnonzero(periods.lower > periods.upper):
            return f"The lower bound of {names[column]} exceeds the upper."
        if not (rows := conflicting_rows(region)):
            is_integer = self.milp.integer.any()
            return "The constraints can be met, but not by whole numbers." * bool(is_integer)
        parts = []
        depths = np.searchsorted(self._row_starts, rows, side="right") - 1
        for depth, group in itertools.groupby(zip(depths, rows, strict=True), lambda one: one[0]):
            own, start = self._stages[depth].rows, self._row_starts[depth]
            named = dict.fromkeys(own[(row - start) % len(own)] for _, row in group)
            parts.append(f"{some_of(named, 8)} in stage {self.tree.first + depth}")
        return f"These constraints conflict, given the variables' bounds: {'; '.join(parts)}."

    def _departures(self, leaves: Ints) -> Floats:
        """The most by which these scenarios' numbers differ from those of the likeliest."""
        known = self.tree.leaves.known[np.append(self.tree.leaves.probability.argmax(), leaves)]
        stages = range(self.tree.first, self.tree.last + 1)
        numbers = (self._periods.numbers(stage, known) for stage in stages)
        found = [np.abs(own[1:] - own[0]).max(axis=1, initial=0.0) for own in numbers]
        return np.asarray(np.max(found, axis=0))

    def _own_columns(self) -> list[Ints]:
        return [np.arange(one.columns.start, one.columns.stop) for one in self._stages]

    def _by_node(self, name: str) -> Floats:
        parts = (getattr(one, name) for one in self._stages)
        return np.concatenate(list(map(np.tile, parts, self.tree.sizes)))

    def _matrix(self) -> sparse.coo_array:
        """All nodes' constraints, and then their costs. The past counts as a constant."""
        tree, periods, blocks = self.tree, self._periods, []
        roots = np.arange(tree.sizes[0])
        shifts = np.empty((len(roots), 0), int)  # from the point's columns to each ancestor's
        for depth, (level, period) in enumerate(zip(tree.levels, self._stages, strict=True)):
            nodes = np.arange(len(level.parent))[:, None]
            if depth:
                roots, shifts = roots[level.parent], shifts[level.parent]
            own = self._column_starts[depth] + nodes * period.width - period.columns.start
            shifts = np.hstack([shifts, own])
            values = periods.numbers(tree.first + depth, level.known)
            above = periods.stage_of[period.column] - tree.first
            values[:, above < 0] *= self._past[:, period.column[above < 0]][roots]
            columns = (shifts[:, np.maximum(above, 0)] + period.column) * (above >= 0)
            rows = np.where(
                period.row < len(period.rows),
                self._row_starts[depth] + nodes * len(period.rows) + period.row,
                self._row_starts[-1] + self._node_starts[depth] + nodes,
            )
            blocks.append((values.ravel(), rows.ravel(), columns.ravel()))
        values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
        shape = self._row_starts[-1] + self._node_starts[-1], self._column_starts[-1]
        return sparse.coo_array((values, (rows, columns)), shape)
