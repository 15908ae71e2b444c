"""The methods and what each can handle. Solver names, flags and refusals all derive from here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo_sd.engine.context import Context
from pyomo_sd.errors import OptionError, UnsupportedError, suggestion
from pyomo_sd.methods import compromise, saa, sqg
from pyomo_sd.methods.abilities import Abilities, OnTrees
from pyomo_sd.methods.bounding import coordinates
from pyomo_sd.methods.bounding import method as bounding
from pyomo_sd.methods.multistage.bounding import method as tree_bounding
from pyomo_sd.methods.multistage.result import run_on_tree
from pyomo_sd.methods.options import (
    BoundingOptions,
    CommonOptions,
    CompromiseOptions,
    EfOptions,
    LShapedOptions,
    PhOptions,
    RiskOptions,
    SaaOptions,
    SdOptions,
    SqgOptions,
    option_names,
    parse_options,
    risk_of,
)
from pyomo_sd.methods.result import MethodResult, run_two_stage
from pyomo_sd.methods.sd import method as sd
from pyomo_sd.peers import extensive, lshaped, tree_hedging, two_stage_hedging
from pyomo_sd.problem.expectation import THRESHOLD, as_expectation
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.risk import CONVEX, MEASURES, CVaR, ExpectedExcess, Risk
from pyomo_sd.problem.two_stage import Place, TwoStageProgram
from pyomo_sd.results.solution import Decision, Solution
from pyomo_sd.runtime.run import Run


@dataclass(frozen=True)
class Method:
    name: str
    solver: str
    summary: str
    options: type[CommonOptions]
    abilities: Abilities
    search: Callable[[Context, Any], MethodResult]
    on_trees: OnTrees | None = None
    risks: tuple[type, ...] = MEASURES
    # Whether it sees a risk only as the expectation of a larger program.
    reformulates: bool = False

    def obstacle(self, program: Program) -> str | None:
        if self.on_trees and not isinstance(program, TwoStageProgram):
            return self.on_trees.obstacle(program)
        return self.abilities.obstacle(program)

    def parse(self, given: Mapping[str, Any]) -> CommonOptions:
        for name in given.keys() - option_names(self.options):
            if others := [m for m in METHODS.values() if name in option_names(m.options)]:
                raise OptionError(f"{self.solver} has no option {name}. Use {_names(others)}.")
        options = parse_options(self.options, given)
        if (risk := risk_of(options)) and not self.takes(risk):
            able = _names([method for method in METHODS.values() if method.takes(risk)])
            raise UnsupportedError(
                f"{self.solver} cannot handle {type(risk).__name__}. Use {able}."
            )
        return options

    def takes(self, risk: Risk) -> bool:
        return issubclass(self.options, RiskOptions) and isinstance(risk, self.risks)

    def solve(self, given: Program, options: CommonOptions, run: Run) -> Solution:
        if not (self.reformulates and isinstance(risk := risk_of(options), CVaR | ExpectedExcess)):
            return self._solve(given, options, run)
        found = self._solve(as_expectation(given, risk), replace(options, risk=None), run)  # type: ignore[call-arg]
        decision = Decision({k: value for k, value in found.decision.items() if k != THRESHOLD})
        return replace(found, decision=decision, histogram=None, risk=str(risk))

    def _solve(self, given: Program, options: CommonOptions, run: Run) -> Solution:
        trees = self.on_trees
        if trees and (not isinstance(given, TwoStageProgram) or trees.serves_two_stages(options)):
            _refuse(trees.obstacle(given), given, self.solver)
            return run_on_tree(self.name, lambda c: trees.search(c, options), given, options, run)
        program = require(self.abilities, given, self.solver)
        return run_two_stage(
            self.name, lambda context: self.search(context, options), program, options, run
        )


AUTO = "auto"
_ADVISED = 3
_LAST_RESORT = "a general solver on its extensive form: pyomo-sd convert PROBLEM FILE.mps"
# The masters hold the first stage's constraints in a dense matrix.
ORACLE = Abilities(frozenset(Place), most_first_stage=5000)
EVALUATOR = replace(ORACLE, integer_stages=(1, 2))

METHODS = {
    method.name: method
    for method in (
        Method(
            "compromise",
            "sd_compromise",
            "Replicated stochastic decomposition, the compromise decision, and bounds",
            CompromiseOptions,
            EVALUATOR,
            compromise.search,
        ),
        Method(
            "sd",
            "sd",
            "One run of regularized stochastic decomposition",
            SdOptions,
            ORACLE,
            sd.search,
            risks=CONVEX,
        ),
        Method(
            "bounding",
            "sd_bounding",
            "Sequential bounding: deterministic bounds from a partition of the outcomes",
            BoundingOptions,
            replace(ORACLE, own_obstacle=coordinates.obstacle),
            bounding.search,
            OnTrees(
                tree_bounding.search,
                takes_later_integers=False,
                own_obstacle=tree_bounding.obstacle,
                serves_two_stages=lambda options: options.asks_for_tree,
            ),
            risks=(CVaR, ExpectedExcess),
            reformulates=True,
        ),
        Method(
            "saa",
            "sd_saa",
            "Sample average approximation, replicated, with bounds",
            SaaOptions,
            EVALUATOR,
            saa.search,
        ),
        Method(
            "sqg",
            "sd_sqg",
            "Projected stochastic quasi-gradient steps",
            SqgOptions,
            replace(ORACLE, integer_stages=()),
            sqg.search,
        ),
        Method(
            "ef",
            "sd_ef",
            "The extensive form of all outcomes, of a sample, or of a scenario tree",
            EfOptions,
            EVALUATOR,
            extensive.search,
            OnTrees(extensive.search_tree),
        ),
        Method(
            "ph",
            "sd_ph",
            "mpi-sppy's progressive hedging, with a feasible decision and an outer bound",
            PhOptions,
            ORACLE,
            two_stage_hedging.search,
            OnTrees(tree_hedging.search),
            risks=(CVaR, ExpectedExcess),
            reformulates=True,
        ),
        Method(
            "lshaped",
            "sd_lshaped",
            "mpi-sppy's L-shaped method",
            LShapedOptions,
            replace(
                ORACLE,
                random=ORACLE.random - {Place.CONSTANT, Place.FIRST_COST},
                own_obstacle=lshaped.obstacle,
            ),
            lshaped.search,
        ),
    )
}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        hint = suggestion(str(name), [AUTO, *METHODS])
        raise OptionError(f"Unknown method {name!r}.{hint} The methods: {', '.join(METHODS)}.")
    return METHODS[name]


def methods_for(program: Program) -> list[Method]:
    return [method for method in METHODS.values() if not method.obstacle(program)]


def require(abilities: Abilities, program: Program, who: str) -> TwoStageProgram:
    _refuse(abilities.obstacle(program), program, who)
    assert isinstance(program, TwoStageProgram)
    return program


def _refuse(obstacle: str | None, program: Program, who: str) -> None:
    if obstacle:
        able = [method for method in methods_for(program) if method.solver != who]
        advice = _names(able[:_ADVISED]) if able else _LAST_RESORT
        if who not in {method.solver for method in METHODS.values()}:
            is_long = not isinstance(program, TwoStageProgram)
            advice = (
                f"simulate to assess a policy, or solve with {advice}"
                if is_long
                else f"solve, with {advice}"
            )
        raise UnsupportedError(f"{who} cannot handle {obstacle}. Use {advice}.")


def _names(methods: list[Method]) -> str:
    return " or ".join(f"{method.solver} (method {method.name!r})" for method in methods)
