"""HiGHS, whose answers are taken as they come. No other module imports highspy.

`linear_program.py` and `lattice.py` check those answers.
"""

import math
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.errors import NumericalError
from pyomo_sd.runtime.apart import Ask, run_apart

Verdict = Literal["optimal", "infeasible", "unbounded"]

_STATUS = highspy.HighsModelStatus
_VERDICTS: dict[object, Verdict] = {_STATUS.kOptimal: "optimal", _STATUS.kInfeasible: "infeasible"}
# `threads` is left alone: HiGHS fixes it for the process, and refuses a run that disagrees.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_MIP_OPTIONS: dict[str, bool | float | str] = {
    "solver": "choose",
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    # A master is solved many times and is small, so these cost more than they save.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
# Those savings do not hold for an extensive form, nor can it be solved as finely.
_LARGE_MIP_OPTIONS: dict[str, bool | float | str] = {
    "solver": "choose",
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
}
# Devex pricing, and none of HiGHS's own scaling, re-solve thousands of scaled rows faster.
_TALL_OPTIONS: dict[str, bool | float | str] = {
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
}
_HUGE = 500_000  # nonzeros
_GRACE_SECONDS = 0.25  # for HiGHS to stop by itself
_PAST_DEADLINE = 0.01  # so that the budget is sure to be spent once HiGHS's own limit is
# What to change, in turn, when a solve ends with no verdict, or with one that fails the check.
_REMEDIES: tuple[dict[str, bool | float | str], ...] = (
    {},
    {"presolve": "on"},
    {"simplex_scale_strategy": 0},
    {"simplex_strategy": 4, "simplex_scale_strategy": 2},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)


class _Threads(threading.local):
    """HiGHS has a pool of threads for each of Python's, whose size its first run settles."""

    is_one = False


_THREADS = _Threads()


def release_threads() -> None:
    """A copy of the process has none of HiGHS's threads, and would wait for them for ever."""
    highspy.Highs.resetGlobalScheduler(True)
    _THREADS.is_one = False


def use_one_thread() -> None:
    """Until the threads are released. A copy of the process keeps to one too."""
    release_threads()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.run()
    _THREADS.is_one = True


@contextmanager
def on_one_thread() -> Iterator[None]:
    """HiGHS's searches vary with its threads. Whoever uses it next chooses for themselves."""
    was_one = _THREADS.is_one
    use_one_thread()
    try:
        yield
    finally:
        if not was_one:
            release_threads()


class _Highs(highspy.Highs):
    """HiGHS on one thread, wherever it is called from."""

    should_stop: Callable[[], bool] | None = None  # of a long solve
    _was_ended = False

    def run(self) -> highspy.HighsStatus:
        self._was_ended = False
        if self.should_stop and self.may_overrun and self.getOptionValue("presolve")[1] == "on":
            return self._run_apart(self.should_stop)
        return self._run_here()

    def getModelStatus(self) -> highspy.HighsModelStatus:
        return _STATUS.kTimeLimit if self._was_ended else super().getModelStatus()

    @property
    def may_overrun(self) -> bool:
        """Whether a step of presolve or of the cuts could go far past a time limit."""
        seconds = float(self.getOptionValue("time_limit")[1])
        return self.getNumNz() > _HUGE and math.isfinite(seconds)

    def _run_here(self) -> highspy.HighsStatus:
        if _THREADS.is_one:
            return super().run()
        with on_one_thread():
            return super().run()

    def _run_apart(self, should_stop: Callable[[], bool]) -> highspy.HighsStatus:
        """Only an optimal basis comes back. Any other verdict is found again here."""
        with tempfile.TemporaryDirectory() as folder:
            basis = f"{folder}/basis"

            def work(_: Ask) -> int:
                self._run_here()
                if self.getModelStatus() == _STATUS.kOptimal:
                    self.writeBasis(basis)
                return int(self.getModelStatus())

            status = run_apart(work, lambda: None, should_stop)
            if status in (None, int(_STATUS.kTimeLimit), int(_STATUS.kInterrupt)):
                self._was_ended = True
                return highspy.HighsStatus.kWarning
            if status == int(_STATUS.kOptimal):
                self.readBasis(basis)
        return self._run_here()


class HighsProgram:
    """`min cost . x` over bounds and ranged rows. It can be changed, and re-solves warm."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self._highs: Any = _Highs()  # whose stubs lack some methods
        self._configure(_OPTIONS)
        self.cost, self._deadline = cost, math.inf
        self._columns = np.arange(len(cost), dtype=np.int32)
        self._accept(self._highs.addVars(len(cost), lower, upper))
        self._set_cost(cost)

    def suit_tall(self) -> None:
        self._configure(_TALL_OPTIONS)

    def add_rows(self, matrix: sparse.csr_array | Floats, lower: Floats, upper: Floats) -> None:
        if isinstance(matrix, np.ndarray):
            count, width = matrix.shape
            starts = np.arange(count, dtype=np.int32) * width
            indices, values = np.tile(self._columns, count), matrix.ravel()
        else:
            starts, indices, values = matrix.indptr[:-1], matrix.indices, matrix.data
        self._accept(
            self._highs.addRows(len(lower), lower, upper, len(values), starts, indices, values)
        )

    def delete_rows(self, rows: Ints) -> None:
        self._accept(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def set_some_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._accept(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Of the first columns."""
        self._accept(
            self._highs.changeColsBounds(len(lower), self._columns[: len(lower)], lower, upper)
        )

    def set_cost(self, cost: Floats) -> None:
        self.cost = cost
        self._set_cost(cost)

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._accept(self._highs.changeCoeff(*entry))

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def limit_time(self, seconds: float) -> None:
        """From now. A solve that takes longer gives no verdict."""
        self._deadline = time.monotonic() + seconds
        limit = self._highs.getRunTime() + max(seconds, 0.0) + _PAST_DEADLINE
        self._configure({"time_limit": limit})  # which counts all runs together

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def was_stopped(self) -> bool:
        return self._highs.getModelStatus() in (_STATUS.kInterrupt, _STATUS.kTimeLimit)

    def interrupt_when(self, should_stop: Callable[[], bool], seconds: float) -> None:
        """For a long solve, which then gives no verdict. Presolve heeds only the time."""
        self.limit_time(seconds)
        self._highs.should_stop = should_stop
        for callback in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(should_stop()))

    def verdicts(self, presolve: bool = False) -> Iterator[Verdict]:
        """HiGHS's from the last basis, and then from a cold start with each remedy in turn."""
        first: dict[str, bool | float | str] = {"presolve": "on"} if presolve else {}
        for attempt, options in enumerate((first, *_REMEDIES)):
            if attempt:
                if self.was_stopped:
                    return
                self._highs.clearSolver()
            usual = {name: self._highs.getOptionValue(name)[1] for name in options}
            self._configure(options)
            verdict = self._run()
            self._configure(usual)
            if verdict is not None:
                yield verdict

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    @property
    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def row_duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def primal_and_duals(self) -> tuple[Floats, Floats]:
        """The solution and the rows' duals, for less than they cost apart."""
        found = self._highs.getSolution()
        return np.array(found.col_value), np.array(found.row_dual)

    def dual_ray(self) -> Floats | None:
        return np.array(self._highs.getDualRay()[2]) if self._highs.getDualRayExist()[1] else None

    def primal_ray(self) -> Floats | None:
        exists = self._highs.getPrimalRayExist()[1]
        return np.array(self._highs.getPrimalRay()[2]) if exists else None

    def basis(self) -> tuple[Flags, Flags]:
        """For the columns and then the rows: which are basic, and which at their upper bound."""
        basis = self._highs.getBasis()
        status = np.array([int(one) for one in (*basis.col_status, *basis.row_status)])
        kinds = highspy.HighsBasisStatus
        return status == int(kinds.kBasic), status == int(kinds.kUpper)

    def set_basis(self, is_basic: Flags, is_upper: Flags) -> None:
        """As `basis` gives one."""
        basis, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
        choices = kinds.kLower, kinds.kBasic, kinds.kUpper
        status = [choices[k] for k in (is_basic + 2 * is_upper).tolist()]
        basis.col_status, basis.row_status = status[: len(self.cost)], status[len(self.cost) :]
        self._highs.setBasis(basis)

    def _run(self) -> Verdict | None:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status not in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            return _VERDICTS.get(status)
        if status == _STATUS.kUnbounded:
            return "unbounded"
        self._set_cost(np.zeros_like(self.cost))
        self._highs.run()
        feasibility = _VERDICTS.get(self._highs.getModelStatus())
        self._set_cost(self.cost)
        return "unbounded" if feasibility == "optimal" else feasibility

    def _set_cost(self, cost: Floats) -> None:
        self._accept(self._highs.changeColsCost(len(cost), self._columns, cost))

    def _configure(self, options: dict[str, bool | float | str]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    @staticmethod
    def _accept(status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise NumericalError("HiGHS refused a number as too large.")


class _Search(NamedTuple):
    """How an integer search ended, with its bound and its best solution."""

    status: int
    bound: float = -math.inf
    x: Floats | None = None
    objective: float = math.inf


class MixedIntegerProgram(HighsProgram):
    """A linear program of which some variables are integer."""

    _found: _Search | None = None

    def solve_integral(
        self,
        integer: Flags,
        gap: float,
        should_stop: Callable[[float, float, int], bool],
        seconds: float,
        is_master: bool = True,
        start: Floats | None = None,
    ) -> bool:
        """To an absolute gap. False if it is infeasible or was stopped. It must not be unbounded.

        `should_stop` is asked as the search goes, with its two bounds and its number of nodes.
        `start` has values of the first columns, and HiGHS works out the continuous rest.
        """
        kinds = integer.astype(np.uint8) * np.uint8(highspy.HighsVarType.kInteger)
        self._accept(self._highs.changeColsIntegrality(len(kinds), self._columns, kinds))
        limits = {"mip_abs_gap": gap, "time_limit": max(seconds, 0.0) + _PAST_DEADLINE}
        self._configure((_MIP_OPTIONS if is_master else _LARGE_MIP_OPTIONS) | limits)
        # HiGHS would search for missing integers, and report that search's bounds as the program's.
        if start is not None and not integer[len(start) :].any():
            self._highs.setSolution(len(start), self._columns[: len(start)], start)
        deadline = time.monotonic() + max(seconds, 0.0) + _GRACE_SECONDS
        # Presolve has called feasible problems infeasible, so that verdict is checked without it.
        for presolve in ("on", "off"):
            self._configure({"presolve": presolve})
            if self._highs.may_overrun:
                self._found = self._search_apart(should_stop, deadline)
            else:
                self._found = self._search(should_stop)
            status = _STATUS(self._found.status)
            if status in (_STATUS.kOptimal, _STATUS.kInterrupt, _STATUS.kTimeLimit):
                return bool(status == _STATUS.kOptimal)
        if status == _STATUS.kInfeasible:
            return False
        raise NumericalError("HiGHS could not solve an integer program. Bound its variables.")

    @property
    def proven_bound(self) -> float:
        return self._found.bound if self._found else -math.inf

    @property
    def has_solution(self) -> bool:
        return self._found is not None and self._found.x is not None

    @property
    def objective(self) -> float:
        return self._found.objective if self._found else super().objective

    @property
    def solution(self) -> Floats:
        return super().solution if self._found is None or self._found.x is None else self._found.x

    def _search(self, should_stop: Callable[[float, float, int], bool]) -> _Search:
        def ask(event: Any) -> None:
            known = event.data_out
            event.interrupt(
                should_stop(known.mip_dual_bound, known.mip_primal_bound, known.mip_node_count)
            )

        self._highs.cbMipInterrupt.subscribe(ask)
        self._highs.run()
        self._highs.cbMipInterrupt.unsubscribe(ask)
        info, status = self._highs.getInfo(), int(self._highs.getModelStatus())
        feasible = highspy.SolutionStatus.kSolutionStatusFeasible
        has_solution = int(info.primal_solution_status) == int(feasible)
        x = super().solution if has_solution or status == int(_STATUS.kOptimal) else None
        return _Search(status, float(info.mip_dual_bound), x, super().objective)

    def _search_apart(
        self, should_stop: Callable[[float, float, int], bool], deadline: float
    ) -> _Search:
        """The search reports each bound and solution, which stand if it has to be ended."""
        so_far = _Search(int(_STATUS.kTimeLimit))

        def answer(x: Floats | None, *progress: Any) -> bool:
            nonlocal so_far
            if x is not None:
                so_far = so_far._replace(x=x)
                return False
            so_far = so_far._replace(bound=progress[0])
            return should_stop(*progress)

        def work(ask: Ask) -> _Search:
            improving = self._highs.cbMipImprovingSolution
            improving.subscribe(lambda event: ask(np.array(event.data_out.mip_solution)))
            return self._search(lambda *progress: ask(None, *progress))

        return run_apart(work, answer, lambda: time.monotonic() > deadline) or so_far
