"""The solvers in the interface of `pyomo.contrib.solver`, with its configuration and results."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ADVANCED_OPTION, Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition

from pyomo_sd.api.calls import FINEST_GAP, merged_options
from pyomo_sd.api.loading import SolvedModel
from pyomo_sd.api.solving import solve_model
from pyomo_sd.errors import Error
from pyomo_sd.modeling.values import set_values
from pyomo_sd.plugins import common
from pyomo_sd.plugins.results import far_ends
from pyomo_sd.results.solution import Solution, Status

_ENDINGS: dict[Status, Any] = {
    "converged": TerminationCondition.convergenceCriteriaSatisfied,
    "time_limit": TerminationCondition.maxTimeLimit,
    "sample_limit": TerminationCondition.iterationLimit,
    "iteration_limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
}


class ContribSolver(SolverBase):
    """A method as a `pyomo.contrib` solver. Its options are keywords or `solver_options`."""

    CONFIG = BranchAndBoundConfig()
    CONFIG.declare("warmstart", ConfigValue(description="Start from the model's values."))
    CONFIG.declare("load_recourse", ConfigValue(True, Bool, "Load the current outcome's recourse."))

    _method: str

    def __init__(self, **keywords: Any) -> None:
        own = {k: keywords.pop(k) for k in list(keywords) if k not in self.CONFIG and k != "name"}
        super().__init__(**keywords)
        for name, value in merged_options(own).items():
            self.config.solver_options[name] = value

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return common.package_version()

    def solve(self, model: Any, **keywords: Any) -> Any:
        started = datetime.now(UTC)
        own = {k: keywords.pop(k) for k in list(keywords) if k not in self.config}
        options = self._options(keywords, own)
        config = self.config(value=keywords, preserve_implicit=True)
        timer, log = config.timer or HierarchicalTimer(), common.Log(config.tee)
        timer.start("solve")
        try:
            solved = solve_model(model, self._method, log if config.tee else False, options)
        finally:
            timer.stop("solve")
        if config.raise_exception_on_nonoptimal_result:
            common.require_optimal(solved.solution)
        if config.load_solutions:
            if not solved.solution.decision:
                reason = common.ending(solved.solution)
                raise common.explained(util.NoFeasibleSolutionError(), reason)
            solved.load()
        results = _results(solved.solution)
        results.solution_loader = SolutionLoader(solved)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp, results.timing_info.timer = started, timer
        results.timing_info.wall_time = (datetime.now(UTC) - started).total_seconds()
        return results

    def _options(self, declared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
        """The options of one call, which override those on `config`."""
        names = ("time_limit", "threads", "rel_gap", "abs_gap", "warmstart", "load_recourse")
        kept = {name: self.config[name] for name in names if self.config[name] is not None}
        asked = {name: declared[name] for name in names if name in declared}
        layers = (
            kept,
            self.config.solver_options.value(),
            declared.get("solver_options"),
            asked,
            own,
        )
        options: dict[str, Any] = {}
        for layer in layers:
            options |= merged_options({"options": layer})
        if options.get("abs_gap") == 0:
            options["abs_gap"] = FINEST_GAP
        common.require_no_method(options)
        return options


def _results(solution: Solution) -> Any:
    """A solution as `Results`. Its numbers are the intervals' far ends, and never estimates."""
    results = Results()
    results.declare("sd", ConfigValue(description="The Solution.", visibility=ADVANCED_OPTION))
    results.sd, results.termination_condition = solution, _ENDINGS[solution.status]
    if solution.decision and solution.status == "converged":
        results.solution_status = SolutionStatus.optimal
    elif solution.decision and solution.objective:
        results.solution_status = SolutionStatus.feasible
    elif solution.decision:
        results.solution_status = SolutionStatus.unknown
    lower, upper = far_ends(solution)
    bound, incumbent = (lower, upper) if solution.sense == "minimize" else (upper, lower)
    results.objective_bound = bound
    results.incumbent_objective = incumbent if math.isfinite(incumbent) else None
    return results


class SolutionLoader(solution_loader.SolutionLoader):
    """The values and the first stage's prices, which are worked out when first asked for."""

    def __init__(self, solved: SolvedModel) -> None:
        self._solved = solved

    def get_number_of_solutions(self) -> int:
        return int(bool(self._solved.solution.decision))

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        known = ComponentMap(pair for pair in self._variables().items() if pair[1] is not None)
        if vars_to_load is not None:
            vars_to_load = list(vars_to_load)
            known.update((one, one.value) for one in vars_to_load if one.fixed)
        return _chosen(known, vars_to_load, util.NoSolutionError, "value")

    def load_vars(self, vars_to_load: Iterable[Any] | None = None) -> None:
        found = self._variables() if vars_to_load is None else self.get_vars(vars_to_load)
        set_values(found.items())

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> dict[Any, float]:
        return dict(self._prices("dual", cons_to_load, util.NoDualsError).items())

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return self._prices("rc", vars_to_load, util.NoReducedCostsError)

    def load_import_suffixes(self) -> None:
        self._solved.load_suffixes()

    def _variables(self) -> Any:
        if not self._solved.solution.decision:
            raise common.explained(util.NoSolutionError(), common.ending(self._solved.solution))
        return self._solved.variables

    def _prices(self, suffix: str, wanted: Iterable[Any] | None, failure: type[Exception]) -> Any:
        try:
            prices = self._solved.prices(suffix)
        except Error as why:
            raise common.explained(failure(), str(why)) from None
        return _chosen(prices, wanted, failure, "first-stage price")


def _chosen(known: Any, wanted: Iterable[Any] | None, failure: type[Exception], what: str) -> Any:
    chosen = ComponentMap()
    for one in known if wanted is None else wanted:
        if one not in known:
            raise common.explained(failure(), f"The solve gave {one.name} no {what}.")
        chosen[one] = known[one]
    return chosen
