"""What the methods on trees work with, and the moment from which they look ahead."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.multistage.bounding.axes import Axes
from pyomo_sd.methods.multistage.bounding.recursion import Recursion
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.branchers import MomentMatching
from pyomo_sd.uncertainty.tree import Tree


class LookAhead(NamedTuple):
    """`stage` is to be decided, with an eye to those up to `last`."""

    stage: int
    last: int
    known: Floats
    past: Floats  # the point, as far as it has been decided

    @property
    def root(self) -> Tree:
        return Tree.rooted(self.stage, self.known)

    @property
    def later(self) -> range:
        return range(self.stage + 1, self.last + 1)


@dataclass
class TreeContext:
    periods: Periods
    run: Run

    @property
    def start(self) -> LookAhead:
        return LookAhead(1, self.periods.count, self.periods.process.nothing_known, np.ones(1))

    @cached_property
    def moment_matching(self) -> MomentMatching:
        return MomentMatching(self.periods.sensitivities)

    @cached_property
    def axes(self) -> Axes:
        return Axes(self.periods)

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self.periods, self.run.budget)

    def problem(self, look_ahead: LookAhead, tree: Tree) -> TreeProblem:
        return TreeProblem(self.periods, tree, look_ahead.past[None])
