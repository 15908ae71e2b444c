"""What a method can handle, and the first thing in a program that it cannot."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_sd.engine.forms.standard_form import DENSE_FIRST_STAGE
from pyomo_sd.errors import some_of
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import Place, TwoStageProgram


@dataclass(frozen=True)
class Abilities:
    """The two-stage programs that a method or an analysis can take."""

    random: frozenset[Place]
    most_first_stage: float = math.inf
    integer_stages: tuple[int, ...] = (1,)
    own_obstacle: Callable[[TwoStageProgram], str | None] = lambda program: None

    def obstacle(self, program: Program) -> str | None:
        """The first thing in the program that is beyond these abilities, by name."""
        if not isinstance(program, TwoStageProgram):
            return f"{program.linear_model.stages} stages"
        first, second = program.first, program.second
        for number, (word, stage) in enumerate((("first", first), ("second", second)), start=1):
            if stage.integer.any() and number not in self.integer_stages:
                names = itertools.compress(stage.columns, stage.integer)
                return f"integer {word}-stage variables ({some_of(names)})"
        if max(len(first.columns), len(first.rows)) > self.most_first_stage:
            return f"a first stage of over {self.most_first_stage:,} variables or constraints"
        if program.hessian.nnz and len(first.columns) > DENSE_FIRST_STAGE:
            return f"a quadratic cost in a first stage of over {DENSE_FIRST_STAGE:,} variables"
        for entry in program.entries:
            if entry.place not in self.random:
                return f"a random {entry.place.value}: {program.describe(entry)} varies"
        return self.own_obstacle(program)


@dataclass(frozen=True)
class OnTrees:
    """A method's search on any number of stages, and the programs that it can take."""

    search: Callable[[TreeContext, Any], MethodResult]
    takes_later_integers: bool = True
    own_obstacle: Callable[[Program], str | None] = lambda program: None
    # Whether these options ask for it on two stages too, in place of the two-stage search.
    serves_two_stages: Callable[[Any], bool] = lambda options: False
    # Whether it needs the time that a budget keeps back, to evaluate what it has found.
    evaluates_at_end: bool = False

    def obstacle(self, program: Program) -> str | None:
        linear_model = program.linear_model
        for left, right in linear_model.products:
            return f"the quadratic term {left} * {right} on a tree"
        late = [name for name, one in linear_model.columns.items() if one.integer and one.stage > 1]
        if late and not self.takes_later_integers:
            return f"integer variables after the first stage ({some_of(late)})"
        return self.own_obstacle(program)


# The masters of SD and its kin are dense. The sample solvers need no such master.
CONTINUOUS_RECOURSE = Abilities(frozenset(Place), most_first_stage=DENSE_FIRST_STAGE)
ANY_RECOURSE = Abilities(frozenset(Place), most_first_stage=1_000_000, integer_stages=(1, 2))
