"""A solution on its way back into a Pyomo model: the decision, one recourse, and the prices."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_sd.analysis.given import with_helpers
from pyomo_sd.analysis.prices import Prices, first_stage_prices
from pyomo_sd.analysis.recourse import solve_recourse
from pyomo_sd.engine.solvers.highs import on_one_thread
from pyomo_sd.errors import Error, UnsupportedError, warn
from pyomo_sd.methods.options import CommonOptions
from pyomo_sd.modeling import elements, values
from pyomo_sd.modeling.problem import with_program
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Progress, Run, running
from pyomo_sd.uncertainty.process import Process

Result = TypeVar("Result")

PRICE_SUFFIXES = ("dual", "rc")
_LEAST_SECONDS = 2.0  # for each step here, after a solve that used up its time


class SolvedModel:
    """A problem with its solution. What a model can take from that is worked out on demand.

    Only a declared model takes anything. Whatever its user should know of the values goes into
    the notes of `solution`.
    """

    def __init__(
        self,
        problem: Any,
        solution: Solution,
        program: Program | None,
        options: CommonOptions,
        with_recourse: bool,
    ) -> None:
        """`program` is None on an MPI rank that was dismissed before it read the problem."""
        self.problem, self.solution = problem, solution
        self.is_model = isinstance(problem, BlockData)
        self._given_program, self._options, self._with_recourse = program, options, with_recourse
        self._outcome = values.parameter_values(problem) if self.is_model else {}

    @property
    def suffixes(self) -> dict[str, Any]:
        """The model's import suffixes, by name."""
        return values.import_suffixes(self.problem) if self.is_model else {}

    @cached_property
    def variables(self) -> ComponentMap:
        """Each variable's value. The program's helper columns have no variable in the model."""
        if not self.is_model or not self.solution.decision:
            return ComponentMap()
        later = self._later_values() if self._with_recourse else {}
        # Where nothing was found, an old value would pass for this solve's.
        unknown = dict.fromkeys(flat(self._program).first.columns)
        return values.by_variable(self.problem, {**unknown, **later, **self._first_values})

    def prices(self, suffix: str) -> ComponentMap:
        """A suffix's prices by component. Raises an `Error` that says why, if there are none."""
        if suffix not in PRICE_SUFFIXES:
            raise UnsupportedError(f"Only {' and '.join(PRICE_SUFFIXES)} can be imported.")
        if isinstance(found := self._prices, Error):
            raise found
        if suffix == "dual":
            named, known = found.duals, elements.constraints(self.problem)
        else:
            named, known = found.reduced_costs, elements.free_variables(self.problem)
        return ComponentMap((known[name], named[name]) for name in named if name in known)

    def prices_or_warnings(self, suffixes: Collection[str]) -> dict[str, ComponentMap]:
        found = {}
        for name in suffixes:
            try:
                found[name] = self.prices(name)
            except Error as why:
                warn(f"The suffix {name} stays empty. {why}")
                continue
            if not found[name]:
                warn(
                    f"The suffix {name} stays empty. It holds prices of the first stage, which has "
                    "nothing to price. recourse gives the second stage's duals in an outcome."
                )
        return found

    def load(self) -> None:
        if self.variables:
            values.set_values(self.variables.items())
        self.load_suffixes()

    def load_suffixes(self) -> None:
        for suffix in (suffixes := self.suffixes).values():
            suffix.clear_all_values()
        for name, prices in self.prices_or_warnings(suffixes).items():
            suffixes[name].update(prices)

    @cached_property
    def _first_values(self) -> dict[str, float]:
        """The decision with what it implies, such as the indicator of a disjunct."""
        decision, first = self.solution.decision, flat(self._program).first
        try:
            return with_helpers(first, decision)
        except Error as why:
            self._note(f"The variables that follow from the decision have no values. {why}")
            return dict(decision)

    @cached_property
    def _program(self) -> Program:
        return self._given_program or with_program(self.problem, Run(), lambda program: program)

    def _later_values(self) -> dict[str, float | None]:
        """The later stages' values. All None without a recourse, or old ones would pass for it."""
        model = self._program.linear_model
        revealed = Process(self._program.distribution, model.stages).parameter_stages
        try:
            if revealed.max(initial=2) == 2:  # or one recourse for all stages would foresee them
                return dict(self._within_limits(self._recourse))
        except Error as why:
            self._note(f"The model's variables after the first stage have no values. {why}")
        columns = model.columns
        return {name: None for name, column in columns.items() if column.stage > 1}

    def _recourse(self, program: Program, run: Run) -> dict[str, float]:
        """The recourse for the parameters' current values."""
        given = {name: self._outcome.get(name) for name in program.distribution.names}
        outcome = {name: value for name, value in given.items() if value is not None}
        found = solve_recourse(flat(program), self._first_values, outcome, run.budget)
        if found.status != "converged":
            why = f"At the parameters' current values the recourse is {found.status}."
            raise UnsupportedError(" ".join([why, *filter(None, found.notes)]))
        return found.variables

    @cached_property
    def _prices(self) -> Prices | Error:
        if not self.is_model:
            return UnsupportedError("Only a declared model has components to hold prices.")
        if not self.solution.decision:
            return UnsupportedError(f"The solve ended {self.solution.status}, with no decision.")
        try:
            found = self._within_limits(
                lambda program, run: first_stage_prices(program, self.solution, self._options, run)
            )
        except Error as why:
            return why
        if found.samples:
            self._note(f"The prices in dual and rc are estimates from {found.samples:,} outcomes.")
        return found

    def _within_limits(self, work: Callable[[Program, Run], Result]) -> Result:
        """Do the work in the time that the solve left over."""
        limit = math.inf if self._options.time_limit is None else self._options.time_limit
        left = 0.0 if self.solution.status == "interrupted" else limit - self.solution.seconds
        limits = max(left, _LEAST_SECONDS), self._options.workers
        with running(*limits, Progress(), None, shares_tasks=False) as run, on_one_thread():
            run.budget.wind_up()
            try:
                return work(self._program, run)
            except Stopped as stop:
                raise UnsupportedError(f"The work on them was cut short ({stop.status}).") from None

    def _note(self, note: str) -> None:
        self.solution = replace(self.solution, notes=(*self.solution.notes, note))
