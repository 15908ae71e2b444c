"""The `ph` method on a scenario tree, where HiGHS evaluates the root's decisions."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.multistage.result import infeasible, on_tree, unbounded
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.methods.trees.generators import full_or_sampled
from pyomo_sd.modeling.mpisppy.tree_scenarios import TreeCreator, leaf_builder
from pyomo_sd.peers.hedging import GAPS, Hedging, PhOptions
from pyomo_sd.peers.sample import ALL_OUTCOMES_UP_TO, DEFAULT_SIZE
from pyomo_sd.uncertainty.tree import Tree

_RHO_SHARE = 0.5


def search(context: TreeContext, options: PhOptions) -> MethodResult:
    tree = full_or_sampled(context, options, ALL_OUTCOMES_UP_TO, DEFAULT_SIZE)
    hedging = _TreeHedging(context, tree, options)
    creator = TreeCreator(
        tree, leaf_builder(context.periods.program.linear_model, tree, hedging.rescaling.model)
    )

    def create(name: str) -> Any:
        context.run.budget.check()
        return creator(name)

    try:
        status = hedging.run(creator.names, create, creator.all_nodenames)
    except Infeasible:
        raise infeasible(hedging.problem, options.has_real_outcomes) from None
    except Unbounded:
        return unbounded(context, hedging.problem)
    with context.run.budget.overtime():
        lower = hedging.problem.milp.confirmed(hedging.outer, context.run.budget)
    sides = lower, hedging.inner
    found = on_tree(status, hedging.problem, hedging.x, sides, hedging.iterations)
    notes = ("The gap did not close. Allow more iterations.",) * (status == "iteration_limit")
    return replace(found, history=tuple(hedging.history(lower)), notes=(*notes, *found.notes))


class _TreeHedging(Hedging):
    def __init__(self, context: TreeContext, tree: Tree, options: PhOptions) -> None:
        super().__init__(context.periods.form, context.run, options, tree.is_whole)
        self.problem, self._periods = context.problem(context.start, tree), context.periods
        self.x: Floats | None = None
        self._tried = np.empty(0)

    @property
    def inner(self) -> float:
        return math.inf if self.x is None else float(self.problem.milp.cost @ self.x)

    def explain(self, failure: str) -> None:
        self.problem.milp.relaxed().solve(self._run.budget)
        raise UnsupportedError(f"{failure}, though the tree has an optimum. Use sd_ef.")

    def try_decisions(self, scenarios: list[Any]) -> None:
        """The root's mean, or the nearest decision that the tree allows."""
        extensive, root, budget = self.problem.milp, self.problem.root_columns, self._run.budget
        mean = self.problem.tree.leaves.probability @ self._values(scenarios)[:, : len(root)]
        if np.array_equal(mean, self._tried):
            return
        self._tried, found = mean, None
        low, high = extensive.region.lower[root], extensive.region.upper[root]
        with contextlib.suppress(Infeasible):
            found = extensive.fixing(root, np.clip(mean, low, high)).solve(budget, self._gap)
        if found is None:
            nearest = extensive.nearest(root, mean).solve(budget, lambda value: 0.1 * value).x[root]
            with contextlib.suppress(Infeasible):  # only by rounding
                found = extensive.fixing(root, nearest).solve(budget, self._gap)
        if found is not None and found.value < self.inner:
            self.x = found.x

    def rhos(self, scenarios: list[Any]) -> Floats:
        """A typical cost, over how far the scenarios of one node typically disagree."""
        periods, tree = self._periods, self.problem.tree
        values, weights, spreads = self._values(scenarios), tree.leaves.probability, []
        for stage, line in enumerate(tree.ancestors()[:-1], start=1):
            own = values[:, periods[stage].columns.start - 1 : periods[stage].columns.stop - 1]
            means = np.zeros((line.max() + 1, own.shape[1]))
            np.add.at(means, line, weights[:, None] * own)
            means /= tree.levels[stage - 1].probability[:, None]
            spreads.append(weights @ np.abs(own - means[line]))
        moves = np.concatenate(spreads)
        typical = moves[moves > 1e-9].mean() if (moves > 1e-9).any() else 1.0
        units = periods.units[1 : 1 + len(moves)]
        return np.asarray(_RHO_SHARE / typical * abs(self._form.units.cost) / units**2)

    def _gap(self, value: float) -> float:
        return GAPS[not self._has_all_outcomes] / 2 * abs(value)

    def _values(self, scenarios: list[Any]) -> Floats:
        """The variables of all stages but the last, by scenario and in the engine's units."""
        own = slice(1, self._periods[self._periods.count].columns.start)
        names, units = self._periods.names[own], self._periods.units[own]
        return np.array([self.rescaling.values(one, names) for one in scenarios]) / units
