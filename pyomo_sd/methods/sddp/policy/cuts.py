"""The cuts of one stage's nodes: a lower bound on the cost-to-go, and on where it is finite."""

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.kernel.stagewise.cutting import add_cuts, highest_cuts
from pyomo_sd.engine.kernel.stagewise.layout import (
    INTERCEPT,
    SLOPES,
    WEIGHT,
    CutTables,
    table_height,
)
from pyomo_sd.methods.sddp.graph.stage import Stage

# A cut must raise the cost-to-go by this share to be kept.
LEAST_GAIN = 1e-10
_FIRST_SELECTION, _GROWTH = 32, 1.3
# A slope that turns a solver's tolerance into a visible error, and the share that is visible.
_STEEP, _VISIBLE = 1e3, 1e-7

# The table, each node's count and floor, the trials, and the count at which to select cuts next.
StoredCuts = tuple[Floats, Ints, Floats, Floats, int]


class Cuts:
    """A node `is_open` while nothing bounds its cost-to-go. That then counts as zero."""

    def __init__(self, nodes: int, states: int, floor: float) -> None:
        self.states = states
        self.table = np.zeros((nodes, table_height(states), 4))
        self.count: Ints = np.zeros(nodes, np.int64)
        self.floor: Floats = np.full(nodes, floor)
        # The nodes and states that cuts were made at, in a column each.
        self._trials: list[Floats] = [np.empty((0, 1 + states))]
        self._next_selection = _FIRST_SELECTION
        self._refresh()

    def _refresh(self) -> None:
        self.is_open = (self.floor == -np.inf) & ~self.table[:, WEIGHT].any(axis=1)
        self.has_open = bool(self.is_open.any())
        self.tables = CutTables(self.table, self.count, np.where(self.is_open, 0.0, self.floor))

    def add(self, nodes: Ints, states: Floats, values: Floats, slopes: Floats) -> Floats:
        """Optimality cuts, each by its value at a state. Returns by how much each raised it."""
        scratch = np.empty(self._make_room(nodes))
        gains, tables = np.empty(len(nodes)), CutTables(self.table, self.count, self.floor)
        add_cuts(tables, nodes, states, values, slopes, LEAST_GAIN, gains, scratch)
        if (is_new := gains > 0).any():
            self._trials.append(np.column_stack([nodes, states])[is_new])
        if self.has_open:
            self._refresh()
        return gains

    def forbid(self, node: int, intercept: float, slopes: Floats) -> None:
        """A feasibility cut: `intercept + slopes . state <= 0`."""
        self._make_room(np.array([node]))
        self.table[node, : SLOPES + self.states, self.count[node]] = intercept, 0.0, *slopes
        self.count[node] += 1

    def normalize_feasibility_cuts(self) -> None:
        """Bring each one's steepest slope near one, so that the kernel's tolerance suits it."""
        steepest = np.abs(self.table[:, SLOPES:]).max(axis=1, initial=0.0)
        powers = np.where(self.table[:, WEIGHT] == 0, np.frexp(steepest)[1], 0)
        self.table[:] = np.ldexp(self.table, -powers[:, None])

    @property
    def has_feasibility_cuts(self) -> bool:
        return bool(self.table[:, WEIGHT].sum() < self.count.sum())

    def of(self, node: int) -> Floats:
        """The node's cuts, each as a row."""
        return self.table[node, : SLOPES + self.states, : self.count[node]].T

    def at(self, nodes: Ints, states: Floats) -> tuple[Floats, Floats]:
        """The cost-to-go at each state of a node, and its slopes there."""
        highest = self._highest(nodes, states)
        cuts, is_cut = self.table[nodes, :, highest], highest >= 0
        slopes = cuts[:, SLOPES : SLOPES + self.states] * is_cut[:, None]
        values = cuts[:, INTERCEPT] + (slopes * states).sum(axis=1)
        return np.where(is_cut, values, self.floor[nodes]), slopes

    def is_below_steep_cut(self, nodes: Ints, states: Floats, heights: Floats) -> Flags:
        """Whether each state, with that height as its cost-to-go, violates a steep cut."""
        is_below = np.zeros(len(nodes), bool)
        for node in np.unique(nodes).tolist():
            own, is_here = self.of(node), nodes == node
            if len(steep := own[(np.abs(own[:, SLOPES:]) > _STEEP).any(axis=1)]):
                allowed = heights[is_here, None] * steep[:, WEIGHT]
                values = steep[:, INTERCEPT] + states[is_here] @ steep[:, SLOPES:].T
                is_below[is_here] = (values - allowed > _VISIBLE * (1 + abs(allowed))).any(axis=1)
        return is_below

    def select(self) -> None:
        """Now and then, drop the optimality cuts that are highest at no trial state.

        V. de Matos, A. Philpott and E. Finardi, Improving the performance of stochastic dual
        dynamic programming, 2015: dominance of level one.
        """
        if self.count.max() < self._next_selection:
            return
        self._trials = [trials := np.vstack(self._trials)]
        nodes = trials[:, 0].astype(np.int64)
        highest = self._highest(nodes, np.ascontiguousarray(trials[:, 1:]))
        places = np.arange(self.table.shape[2])
        is_kept = (self.table[:, WEIGHT] == 0) & (places < self.count[:, None])
        is_kept[nodes[highest >= 0], highest[highest >= 0]] = True
        order = np.argsort(~is_kept, axis=1, kind="stable")
        self.table = np.take_along_axis(self.table * is_kept[:, None], order[:, None], axis=2)
        self.count = is_kept.sum(axis=1)
        self._next_selection = max(int(_GROWTH * self.count.max()), _FIRST_SELECTION)
        self._refresh()

    def stored(self) -> StoredCuts:
        """Plain data that later changes leave alone."""
        self._trials = [np.vstack(self._trials)]
        table = self.table[:, :, : max(self.count.max(), 1)].copy()
        return table, self.count.copy(), self.floor, self._trials[0], self._next_selection

    @classmethod
    def restored(cls, stored: StoredCuts) -> "Cuts":
        table, count, floor, trials, next_selection = stored
        cuts = cls.__new__(cls)
        cuts.states, cuts.table, cuts.count = trials.shape[1] - 1, table.copy(), count.copy()
        cuts.floor, cuts._trials, cuts._next_selection = floor, [trials], next_selection
        cuts._refresh()
        return cuts

    def _highest(self, nodes: Ints, states: Floats) -> Ints:
        found, tables = (
            np.empty(len(nodes), np.int64),
            CutTables(self.table, self.count, self.floor),
        )
        highest_cuts(tables, nodes, states, found, np.empty(self.table.shape[2]))
        return found

    def _make_room(self, nodes: Ints) -> int:
        """For a cut at each of these nodes. Returns how many a node can then hold."""
        needed = int((self.count + np.bincount(nodes, minlength=len(self.count))).max())
        if needed > (room := self.table.shape[2]):
            larger = np.zeros((*self.table.shape[:2], needed + needed // 2))
            larger[:, :, :room] = self.table
            self.table = larger
            self.tables = self.tables._replace(table=larger)
        return int(self.table.shape[2])


def in_user_units(cuts: StoredCuts, stage: Stage) -> StoredCuts:
    """A stage's cuts in the user's units and sense: they lie above a profit that is maximised."""
    return _converted(cuts, 1 / stage.scaling.row_factor[-1], stage.state_units)


def in_engine_units(cuts: StoredCuts, stage: Stage) -> StoredCuts:
    """The inverse of `in_user_units`."""
    return _converted(cuts, stage.scaling.row_factor[-1], 1 / stage.state_units)


def _converted(cuts: StoredCuts, cost_unit: float, state_units: Floats) -> StoredCuts:
    table, count, floor, trials, next_selection = cuts
    converted = table * np.where(table[:, WEIGHT] == 0, 1.0, cost_unit)[:, None]
    converted[:, WEIGHT] = table[:, WEIGHT]
    converted[:, SLOPES : SLOPES + len(state_units)] /= state_units[:, None]
    return converted, count, floor * cost_unit, trials * np.append(1, state_units), next_selection
