"""One stage's linear program, for pairs of a state and an outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.check.duality import clean_product, without_noise, without_rounding
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.recourse.right_hand_sides import Answers, solve_all
from pyomo_sd.engine.solvers.milp import Milp, Optimum
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, Unbounded
from pyomo_sd.methods.bounding.multistage.stagewise.states import States
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.formula import evaluate

_NUMBERS_AT_ONCE = 2**23


class Future(NamedTuple):
    """A model of the later stages' cost: more variables, and rows in those and the next state."""

    cost: Floats
    region: Polyhedron
    of_state: Floats  # each row's coefficients of the next state


class Effects(NamedTuple):
    """Each outcome's coefficients. The first two act on the state; the last row is the cost."""

    rows: Floats
    handed_on: Floats  # the next state, but for the stage's own variables
    own: Floats  # the numbers of those variables


class Solved(NamedTuple):
    """The optima, by pair of state and outcome. An infinite value comes with a feasibility cut."""

    values: Floats
    cuts: Floats
    following: Floats
    duals: Floats


@dataclass(frozen=True)
class Step:
    periods: Periods
    states: States
    stage: int
    run: Run

    def effects(self, known: Floats) -> Effects:
        periods, period, size = self.periods, self.periods[self.stage], len(self.periods.names)
        entering, leaving = (self.states.entering(self.stage + k) for k in (0, 1))
        numbers, is_own = periods.numbers(self.stage, known), period.column >= period.columns.start
        rows = np.zeros((len(known), len(period.rows) + 1, len(entering)))
        places = np.searchsorted(entering, period.column[~is_own])
        rows[:, period.row[~is_own], places] = numbers[:, ~is_own]
        for position, parameter, rise in self.states.carried[self.stage]:
            unit = period.scale[position] * self.states.units[parameter]
            place = np.searchsorted(entering, size + parameter)
            rows[:, period.row[position], place] = unit * evaluate(rise, known)
        handed_on = np.tile(1.0 * (leaving[:, None] == entering), (len(known), 1, 1))
        new = np.flatnonzero((leaving >= size) & ~np.isin(leaving, entering))
        parameters = leaving[new] - size
        handed_on[:, new, 0] = known[:, parameters] / self.states.units[parameters]
        return Effects(rows, handed_on, numbers[:, is_own])

    def solve(
        self,
        future: Future,
        effects: Effects,
        states: Floats,
        outcomes: Ints,
        far: bool = False,
        radius: float = np.inf,
        has_costs: bool = True,
    ) -> Solved:
        """Solve each pair. With `far`, the states are directions, and the values final slopes."""
        count, rows = len(states), effects.rows.shape[1] - 1
        shapes = (), states.shape[1:], effects.handed_on.shape[1:2], (rows,)
        found = Solved._make(np.zeros((count, *shape)) for shape in shapes)
        size = effects.rows[0].size + effects.handed_on[0].size + len(future.of_state)
        for own, pairs in _groups(effects.own, outcomes, max(_NUMBERS_AT_ONCE // size, 1)):
            cost, region = self._program(future, own, radius)
            region = region.recession_cone() if far else region
            by_state = effects.rows[outcomes[pairs]]
            handed_on = effects.handed_on[outcomes[pairs]]
            activity, given = (
                np.einsum("nij,nj->ni", a, states[pairs]) for a in (by_state, handed_on)
            )
            sides = -np.hstack([activity[:, :-1], clean_product(given, future.of_state.T)])
            answers = self._answers(cost * has_costs, region, sides)
            is_feasible = np.isfinite(answers.values)
            prices = np.column_stack([-answers.duals[:, :rows], is_feasible])
            prices = np.hstack([prices, -clean_product(answers.duals[:, rows:], future.of_state)])
            terms = prices[:, :, None] * np.hstack([by_state, handed_on])
            cuts = without_rounding(terms.sum(axis=1), np.abs(terms).sum(axis=1))
            heights = answers.heights + is_feasible * activity[:, -1]
            cuts[:, 0] += heights - (cuts * states[pairs]).sum(axis=1)
            given[:, self._decided[0]] = answers.levels
            following = without_noise(given)
            own_part = answers.values + activity[:, -1], cuts, following, answers.duals[:, :rows]
            for array, part in zip(found, own_part, strict=True):
                array[pairs] = part
        return found

    def solve_root(self, future: Future, radius: float = np.inf) -> tuple[Optimum, Floats]:
        """The first stage, which may be integer, and the state that it leads to."""
        periods, own = self.periods, self.periods[1].columns
        effects = self.effects(np.zeros((1, len(periods.process.nothing_known))))
        cost, region = self._program(future, effects.own[0], radius)
        state, extra = effects.handed_on[0, :, 0], np.zeros(len(future.cost))
        sides = -np.append(effects.rows[0, :-1, 0], future.of_state @ state)
        region = replace(
            region, row_lower=region.row_lower + sides, row_upper=region.row_upper + sides
        )
        integer, units = (
            np.append(periods.integer[own], extra > 0),
            np.append(periods.units[own], extra + 1),
        )
        found, constant = (
            Milp(cost, region, integer, units).solve(self.run.budget),
            effects.rows[0, -1, 0],
        )
        state[self._decided[0]] = found.x[self._decided[1]]
        point = np.append(1.0, found.x[: periods[1].width])
        return Optimum(found.lower + constant, found.value + constant, point), state

    @property
    def _decided(self) -> tuple[Ints, Ints]:
        """The stage's own variables in the next state: their places there, and among its own."""
        own, leaving = self.periods[self.stage].columns, self.states.entering(self.stage + 1)
        places = np.flatnonzero((leaving >= own.start) & (leaving < own.stop))
        return places, leaving[places] - own.start

    def _program(self, future: Future, numbers: Floats, radius: float) -> tuple[Floats, Polyhedron]:
        periods, period, later = self.periods, self.periods[self.stage], future.region
        is_own, (places, columns) = period.column >= period.columns.start, self._decided
        where = period.row[is_own], period.column[is_own] - period.columns.start
        own = sparse.csr_array((numbers, where), (len(period.rows) + 1, period.width))
        linked = np.zeros((len(future.of_state), period.width))
        linked[:, columns] = future.of_state[:, places]
        blank = sparse.csr_array((len(period.rows), len(future.cost)))
        matrix = sparse.block_array([[own[:-1], blank], [sparse.csr_array(linked), later.matrix]])
        lower, upper = periods.lower[period.columns], periods.upper[period.columns]
        region = Polyhedron(
            np.append(np.maximum(lower, np.minimum(-radius, upper)), later.lower),
            np.append(np.minimum(upper, np.maximum(radius, lower)), later.upper),
            sparse.csr_array(matrix),
            np.append(period.row_lower, later.row_lower),
            np.append(period.row_upper, later.row_upper),
        )
        return np.append(own[-1:].toarray(), future.cost), region

    def _answers(self, cost: Floats, region: Polyhedron, sides: Floats) -> Answers:
        """Raises `Unbounded` if the program could be for some right-hand side."""
        try:
            return solve_all(cost, region, sides, self._decided[1], self.run)
        except Infeasible:  # crossed bounds, which the partition's tree reports
            raise Unbounded from None


def all_pairs(states: Floats, outcomes: int) -> tuple[Floats, Ints]:
    return states.repeat(outcomes, axis=0), np.tile(np.arange(outcomes), len(states))


def _groups(own: Floats, outcomes: Ints, length: int) -> Iterator[tuple[Floats, Ints]]:
    """The pairs whose outcomes give the stage's own variables the same numbers."""
    distinct, which = np.unique(own, axis=0, return_inverse=True)
    for index, numbers in enumerate(distinct):
        pairs = np.flatnonzero(which.ravel()[outcomes] == index)
        for start in range(0, len(pairs), length):
            yield numbers, pairs[start : start + length]
