"""The options of sequential bounding."""

from dataclasses import dataclass

from pyomo_sd.methods.option_rules import LIMITS, integer, one_of, option
from pyomo_sd.methods.options import BranchingOptions, GapOptions, ResumableOptions

BOUNDING_RULES = (
    "best",
    "global",
    "relaxation",
    "slackness",
    "disjunctive",
    "recursion",
    "restricted",
    "optimized",
)
_CELLS, _SELECTION = integer(1, 2**22), one_of("largest", "random")
Limits = dict[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class PartitionOptions(BranchingOptions):
    cells: int | None = option(None, _CELLS, "the most cells in the partition")
    selection: str = option("largest", _SELECTION, "which cells of a tree are split")


@dataclass(frozen=True)
class BoundingOptions(GapOptions, ResumableOptions, PartitionOptions):
    rule: str = option("best", one_of(*BOUNDING_RULES), "how a cell's error is bounded")
    dual_bounds: Limits | None = option(None, LIMITS, "bounds on optimal duals, by constraint")
    variable_bounds: Limits | None = option(None, LIMITS, "the same for second-stage variables")

    @property
    def asks_for_tree(self) -> bool:
        return self.branching is not None or self.selection != "largest"


def user_bound_notes(options: BoundingOptions) -> tuple[str, ...]:
    has_user_bounds = bool(options.dual_bounds or options.variable_bounds)
    return ("The bounds hold only if your dual_bounds and variable_bounds do.",) * has_user_bounds
