"""What the methods on trees work with, and the moment from which they look ahead."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.journal import FormJournal
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.branchers import MomentMatching
from pyomo_sd.uncertainty.tree import Tree

Derived = TypeVar("Derived")


class LookAhead(NamedTuple):
    """A look-ahead window: `stage` is to be decided, with an eye to those up to `last`."""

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
    _derived: dict[object, Any] = field(default_factory=dict, init=False)

    @property
    def journal(self) -> FormJournal:
        return FormJournal(self.run.journal, self.periods.form)

    @property
    def start(self) -> LookAhead:
        return LookAhead(1, self.periods.count, self.periods.process.nothing_known, np.ones(1))

    @cached_property
    def moment_matching(self) -> MomentMatching:
        return MomentMatching(self.periods.sensitivities)

    def cached(self, kind: Callable[..., Derived], *more: Any) -> Derived:
        """`kind(periods, *more)`, which is built the first time that this kind is asked for."""
        if kind not in self._derived:
            self._derived[kind] = kind(self.periods, *more)
        return cast(Derived, self._derived[kind])

    def problem(self, look_ahead: LookAhead, tree: Tree) -> TreeProblem:
        return TreeProblem(self.periods, tree, look_ahead.past[None])
