"""The methods and what each can handle. Solver names, flags and refusals all derive from here."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo_sd.engine.context import Context
from pyomo_sd.methods.bounding import coordinates
from pyomo_sd.methods.bounding import method as bounding
from pyomo_sd.methods.compromise import method as compromise
from pyomo_sd.methods.finding import Finding, find
from pyomo_sd.methods.options import (
    BoundingOptions,
    CommonOptions,
    CompromiseOptions,
    SdOptions,
    option_names,
    parse_options,
)
from pyomo_sd.methods.sd import method as sd
from pyomo_sd.program.errors import OptionError, UnsupportedError, some_of, suggestion
from pyomo_sd.program.multistage import Program
from pyomo_sd.program.solution import Solution
from pyomo_sd.program.two_stage import Place, TwoStageProgram
from pyomo_sd.runtime.run import Run


@dataclass(frozen=True)
class Abilities:
    random: frozenset[Place]
    most_first_stage: float = math.inf
    own_obstacle: Callable[[TwoStageProgram], str | None] = lambda program: None

    def obstacle(self, program: Program) -> str | None:
        """The first thing in the program that is beyond these abilities, by name."""
        if not isinstance(program, TwoStageProgram):
            return f"{program.draft.stages} stages"
        first, second = program.first, program.second
        if second.integer.any():
            names = itertools.compress(second.columns, second.integer)
            return f"integer second-stage variables ({some_of(names)})"
        if max(len(first.columns), len(first.rows)) > self.most_first_stage:
            return f"a first stage of over {self.most_first_stage:,} variables or constraints"
        for entry in program.entries:
            if entry.place not in self.random:
                return f"a random {entry.place.value}: {program.describe(entry)} varies"
        return self.own_obstacle(program)


@dataclass(frozen=True)
class Method:
    name: str
    solver: str
    summary: str
    options: type[CommonOptions]
    abilities: Abilities
    search: Callable[[Context, Any], Finding]

    def parse(self, given: Mapping[str, Any]) -> CommonOptions:
        for name in given.keys() - option_names(self.options):
            if others := [m for m in METHODS.values() if name in option_names(m.options)]:
                raise OptionError(f"{self.solver} has no option {name}. Use {_names(others)}.")
        return parse_options(self.options, given)

    def solve(self, given: Program, options: CommonOptions, run: Run) -> Solution:
        program = require(self.abilities, given, self.solver)
        return find(self.name, lambda context: self.search(context, options), program, options, run)


_LAST_RESORT = "a general solver on its extensive form: pyomo-sd convert PROBLEM FILE.mps"
# The masters hold the first stage's constraints in a dense matrix.
ORACLE = Abilities(frozenset(Place), most_first_stage=5000)

METHODS = {
    method.name: method
    for method in (
        Method(
            "compromise",
            "sd_compromise",
            "Replicated stochastic decomposition, the compromise decision, and bounds",
            CompromiseOptions,
            ORACLE,
            compromise.search,
        ),
        Method(
            "sd",
            "sd",
            "One run of regularized stochastic decomposition",
            SdOptions,
            ORACLE,
            sd.search,
        ),
        Method(
            "bounding",
            "sd_bounding",
            "Sequential bounding: deterministic bounds from a partition of the outcomes",
            BoundingOptions,
            replace(ORACLE, own_obstacle=coordinates.obstacle),
            bounding.search,
        ),
    )
}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        hint = suggestion(str(name), METHODS)
        raise OptionError(f"Unknown method {name!r}.{hint} The methods: {', '.join(METHODS)}.")
    return METHODS[name]


def methods_for(program: Program) -> list[Method]:
    return [method for method in METHODS.values() if not method.abilities.obstacle(program)]


def require(abilities: Abilities, program: Program, who: str) -> TwoStageProgram:
    if obstacle := abilities.obstacle(program):
        able = methods_for(program)
        advice = _names(able) if able else _LAST_RESORT
        raise UnsupportedError(f"{who} cannot handle {obstacle}. Use {advice}.")
    assert isinstance(program, TwoStageProgram)
    return program


def _names(methods: list[Method]) -> str:
    return " or ".join(f"{method.solver} (method {method.name!r})" for method in methods)
