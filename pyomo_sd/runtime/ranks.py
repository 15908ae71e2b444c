"""MPI ranks as a worker pool. Each rank runs the same method, and they divide its jobs.

They meet after each job. If one has fallen out of step, as at a time limit, rank 0 finishes alone.
So each rank makes the same number of meetings, and then all receive rank 0's answer or one error.
"""

import functools
import importlib.util
import os
import signal
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from pyomo_sd.errors import Error, OptionError, Signal, WorkerError
from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.runtime.mpi_library import explain_missing_mpi
from pyomo_sd.runtime.worker_pool import Job, WorkerPool

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_LEAVING = ""


class _Dismissed(BaseException):
    """Unwinds a rank whose help is no longer needed."""


class Ranks(WorkerPool):
    """The worker pool of an MPI job."""

    current: "Ranks | None" = None

    def __init__(self, world: Any) -> None:
        super().__init__()
        self.size, self._rank, self._world = world.size, world.rank, world
        self._is_disbanded = False
        self._error: BaseException | None = None

    @property
    def is_leader(self) -> bool:
        return bool(self._rank == 0)

    @property
    def is_copied(self) -> bool:
        return False

    def agree(self, label: str) -> None:
        if not self._is_disbanded and len(set(self._meet("agree", label))) > 1:
            raise OptionError(
                "The MPI ranks were given different problems or options. Give all the same, with "
                "no unseeded random data; or set PYOMO_SD_MPI=0 for each rank to work on its own."
            )

    def from_leader(self, fetch: Callable[[], Any]) -> Any:
        found = fetch() if self.is_leader else None
        return found if self._is_disbanded else self._meet("from leader", found)[0]

    def disband(self) -> None:
        """Release the other ranks, so that rank 0 works alone from here on."""
        if not self._is_disbanded:
            self._meet(_LEAVING, None)

    def conclude(self, work: Callable[[], Result]) -> Result:
        """Do the work, and give every rank the result of rank 0, or one error."""
        result: Any = None
        own = None
        try:
            result = work()
        except _Dismissed:
            pass
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            own = error
        is_foreign = isinstance(own, Exception) and not isinstance(own, Error)
        shareable = WorkerError(f"MPI rank {self._rank} raised {own!r}.") if is_foreign else own
        if not self._is_disbanded:
            self._gather(_LEAVING, shareable)
        result, shared = self._world.bcast((result, shareable or self._error))
        if shared is None:
            return result
        is_same = own is not None and str(shareable) == str(shared)
        raised: Any = own if is_same else shared  # a rank's own has its traceback and its cause
        raised.is_shared = True
        raise raised

    def _share(self, job: Job, budget: Budget) -> None:
        if budget.has_stopped:  # each rank may have stopped in a different place
            self.disband()
        while job.missing and not self._is_disbanded:
            wave = job.missing[: self.size] if job.is_watched else job.missing
            reports = self._meet(job.label, self._do(job, wave[self._rank :: self.size]))
            for _, results in reports:
                job.results.update(results)
            job.on_progress()
            endings = {ending for ending, _ in reports}
            for status in sorted(endings - {"done", "failed"}):
                budget.stop(status)
            if "failed" in endings:
                return

    @staticmethod
    def _do(job: Job, share: list[int]) -> tuple[str, dict[int, Any]]:
        results = {}
        try:
            for index in share:
                results[index] = job.task(index)
        except Stopped as stop:
            return stop.status, results
        except Signal:
            return "failed", results
        return "done", results

    def _meet(self, label: str, report: Any) -> list[Any]:
        """The reports of the ranks that are in step with this one."""
        reports = self._gather(label, report)
        if self._is_disbanded and not self.is_leader:
            raise _Dismissed
        if self._error is not None:
            raise self._error
        return reports

    def _gather(self, label: str, report: Any) -> list[Any]:
        everyone = self._world.allgather((label, report))
        errors = [said for theirs, said in everyone if theirs == _LEAVING and said is not None]
        self._error = errors[0] if errors else None
        if any(theirs != label or theirs == _LEAVING for theirs, _ in everyone):
            self._is_disbanded, self.size = True, 1
        return [said for theirs, said in everyone if theirs == label]


def launched_rank() -> int | None:
    """This process's rank, if an MPI launcher started it and MPI is to be used."""
    ranks = [os.environ[name] for name in _RANK_VARIABLES if name in os.environ]
    if not ranks or os.environ.get("PYOMO_SD_MPI") == "0":
        return None
    return int(ranks[0]) if importlib.util.find_spec("mpi4py") else None


def together(work: Callable[[], Result], alone: bool = False) -> Result:
    """Under MPI, every rank gets rank 0's result or one error. With `alone`, only rank 0 works."""

    def own_part() -> Result:
        if alone and Ranks.current is not None:
            Ranks.current.disband()
        return work()

    if Ranks.current is not None or launched_rank() is None:
        return own_part()
    try:
        from mpi4py import MPI
    except RuntimeError as error:
        explain_missing_mpi(error)
        raise

    if MPI.COMM_WORLD.size == 1:
        return work()
    world = MPI.COMM_WORLD.Dup()  # apart from any messages of the user's
    Ranks.current = Ranks(world)
    try:
        return Ranks.current.conclude(own_part)
    finally:
        Ranks.current = None
        world.Free()


def on_all_ranks(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function to run `together`, so that a bad argument on one rank ends all."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return together(lambda: function(*arguments, **keywords))

    return call


def end_all_ranks_on_error() -> None:
    """Make an uncaught error on one rank end the others, which would otherwise wait for it."""
    if (rank := launched_rank()) is None:
        return
    usual = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        is_shared = getattr(error, "is_shared", False)
        if rank == 0 or not is_shared:
            usual(kind, error, traceback)
        if not is_shared and "mpi4py.MPI" in sys.modules:
            from mpi4py.run import set_abort_status

            set_abort_status(1)
        elif not is_shared:  # before MPI has started, a launcher only notices a signal
            sys.stdout.flush()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)

    sys.excepthook = hook
