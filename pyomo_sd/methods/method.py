"""The declaration of a solution method. Its solver name, flags and refusals derive from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_sd.engine.context import Context
from pyomo_sd.methods.abilities import CONTINUOUS_RECOURSE, Abilities, OnTrees
from pyomo_sd.methods.options import CommonOptions, RiskOptions
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.risk import MEASURES, Risk
from pyomo_sd.problem.two_stage import TwoStageProgram


@dataclass(frozen=True)
class Method:
    """A method has a two-stage `search` with its `abilities`, or `on_trees`, or both.

    With `on_trees` alone, that also gets the programs of two stages.
    """

    name: str
    solver: str  # its name in `SolverFactory`
    summary: str
    options: type[CommonOptions]
    search: Callable[[Context, Any], MethodResult] | None = None
    abilities: Abilities = CONTINUOUS_RECOURSE
    on_trees: OnTrees | None = None
    risks: tuple[type, ...] = MEASURES  # if its options include `risk`
    # Whether it sees a risk only as the expectation of a larger program.
    reformulates: bool = False
    # Whether it measures the risk stage by stage, and not that of the total.
    nests_risk: bool = False
    # Whether it gives a rule for every stage, which must serve in any state and outcome.
    gives_policy: bool = False

    def tree_search(self, program: Program, options: CommonOptions | None = None) -> OnTrees | None:
        """`on_trees`, unless the two-stage search is the one to take this program."""
        if not (self.on_trees and self.search and isinstance(program, TwoStageProgram)):
            return self.on_trees
        return self.on_trees if options and self.on_trees.serves_two_stages(options) else None

    def obstacle(self, program: Program, options: CommonOptions | None = None) -> str | None:
        """The first thing in the program that the method cannot handle, by name."""
        return (self.tree_search(program, options) or self.abilities).obstacle(program)

    def takes(self, risk: Risk) -> bool:
        return issubclass(self.options, RiskOptions) and isinstance(risk, self.risks)
