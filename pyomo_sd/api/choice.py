"""The choice of a method: the one that the user names, or the one that suits the problem."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyomo_sd.api.registry import AUTO, METHODS, method_named, options_for
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import Error
from pyomo_sd.methods.bounding.multistage.suitability import is_likely_to_close
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.multistage import shape
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.options import CommonOptions
from pyomo_sd.methods.sddp import suitability
from pyomo_sd.methods.trees.generators import holds_all_outcomes
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.run import Run

_CANDIDATES = ("compromise", "bounding", "ef", "sddp")
# Options that ask for a tree of the user's own making, which only the extensive form solves.
_OF_A_SAMPLED_TREE = {"tree", "samples", "branching"}


class Choice:
    """A method's name with its options, which are checked before the problem is read."""

    def __init__(self, method: str, given: Mapping[str, Any]) -> None:
        self._is_auto = method == AUTO
        self._given = {name for name, value in given.items() if value is not None}
        self._parsed: dict[str, CommonOptions] = {}
        self._refusals: dict[str, Error] = {}
        for name in _CANDIDATES if self._is_auto else [method]:
            chosen = method_named(name)
            try:
                self._parsed[name] = options_for(chosen, given)
            except Error as refusal:
                self._refusals[name] = refusal
        if not self._parsed:
            raise next(iter(self._refusals.values()))
        # Until the problem is read: for the limits, and for a run that stops before then.
        self.name, self.options = next(iter(self._parsed.items()))
        self.reason: str | None = None

    def settle(self, program: Program) -> Method:
        """The method for this program. `name`, `options` and `reason` are then its own."""
        if self._is_auto:
            self.name, self.reason = self._best(program)
            self.options = self._parsed[self.name]
        return METHODS[self.name]

    def concluded(self, solution: Solution) -> Solution:
        """With the reason for the choice. If `auto` solved a sampled tree, it has not converged."""
        sides = (solution.lower, solution.upper)
        is_of_tree = self._is_auto and self.name == "ef" and None in sides
        is_short = is_of_tree and solution.status == "converged"
        return replace(
            solution,
            status="sample_limit" if is_short else solution.status,
            details=replace(solution.details, choice=self.reason),
        )

    def _best(self, program: Program) -> tuple[str, str]:
        """The first method that takes both problem and options, and why, or else a refusal."""
        in_line = []
        for name, reason in self._preferences(program):  # which take time to find, so one by one
            if name in self._parsed and not METHODS[name].obstacle(program):
                return name, reason
            in_line.append((name, reason))
        able = [one for one in in_line if not METHODS[one[0]].obstacle(program)] or in_line
        for name, reason in able:
            if name in self._parsed:
                return name, reason
        raise self._refusals[able[0][0]]

    def _preferences(self, program: Program) -> Iterator[tuple[str, str]]:
        if isinstance(program, TwoStageProgram):
            yield "compromise", "the problem has two stages"
            return
        periods = Periods(program)
        stages = f"the problem has {periods.count} stages"
        # Its risk is nested, and so another objective than the one that was asked for.
        takes_sddp = "sddp" in self._parsed and "risk" not in self._given
        suits_sddp = takes_sddp and suitability.has_small_graph(periods)
        if self._given & _OF_A_SAMPLED_TREE:
            if suits_sddp and not self._branching_fits(periods):
                yield "sddp", f"{stages}, and a tree with this branching would be too large"
            yield "ef", f"{stages}, and the options describe a scenario tree"
        elif holds_all_outcomes(TreeContext(periods, Run())):
            if suits_sddp and suitability.beats_extensive_form(periods):
                yield "sddp", f"{stages}, and its large tree is solved sooner stage by stage"
            yield "ef", f"{stages}, and the tree of all its outcomes is small enough to solve"
        elif suits_sddp and (
            suitability.lists_all_outcomes(periods) or not is_likely_to_close(periods)
        ):
            yield "sddp", f"{stages}, and this method's work grows only in step with them"
        yield "bounding", f"{stages}, and this method bounds the optimum without the whole tree"
        if suits_sddp or "policy" in self._given:
            yield "sddp", f"{stages}, and sequential bounding cannot take it with these options"
        yield "ef", f"{stages}, and sequential bounding cannot take it with these options"

    def _branching_fits(self, periods: Periods) -> bool:
        start, given = (
            TreeContext(periods, Run()).start,
            getattr(self._parsed["sddp"], "branching", 1),
        )
        counts = shape.node_counts(periods, start, shape.stated(periods, start, given))
        return shape.fits(periods, start, counts)
