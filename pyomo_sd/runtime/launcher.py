"""This process as a rank of an MPI job: how it joins the others, and how its end ends them.

All ranks answer a roll call at the start of each call and once more as they exit. So a rank that
starts a call learns of any that has exited, and does not wait for it. A rank that is killed is the
launcher's to notice.
"""

import atexit
import importlib.util
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from pyomo_sd.errors import UnsupportedError, WorkerError, some_of
from pyomo_sd.runtime.mpi_library import explain_missing_mpi

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# A rank's child processes inherit those variables, and must not answer for it.
_RANK_PROCESS = "PYOMO_SD_RANK_PROCESS"


def launched_rank() -> int | None:
    """This process's rank, if an MPI launcher started it and MPI is to be used."""
    ranks = [os.environ[name] for name in _RANK_VARIABLES if name in os.environ]
    if not ranks or os.environ.get("PYOMO_SD_MPI") == "0":
        return None
    return int(ranks[0]) if importlib.util.find_spec("mpi4py") else None


class _World:
    """All the ranks of the job."""

    def __init__(self) -> None:
        self._communicator: Any = None
        self._exited: list[int] = []
        self._is_aborting = False

    def joined(self) -> Any:
        """Their communicator, once each of them has come to this call."""
        if exited := self._roll_call(is_exiting=False):
            error: Any = WorkerError(
                f"MPI rank {some_of(map(str, exited))} exited before this call. Make the same "
                "calls on every rank, or set PYOMO_SD_MPI=0 for each to work on its own."
            )
            error.is_shared = True
            raise error
        return self._communicator

    def on_exit(self) -> None:
        is_own = os.environ.get(_RANK_PROCESS) == str(os.getpid())
        is_expected = self._communicator is not None or launched_rank() is not None
        # `python -m mpi4py` aborts the job after this, and a roll call would hold that up.
        is_watched = "mpi4py.run" in sys.modules
        if is_own and is_expected and not is_watched and not self._is_aborting:
            with suppress(UnsupportedError, ImportError):  # then no rank can have made a call
                if not _mpi().Is_finalized():
                    self._roll_call(is_exiting=True)

    def abort(self) -> None:
        """End all ranks, at the latest when this one exits."""
        self._is_aborting = True
        if "mpi4py.MPI" in sys.modules:
            from mpi4py.run import set_abort_status

            set_abort_status(1)
        else:  # before MPI has started, a launcher only notices a signal
            sys.stdout.flush()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)

    @property
    def is_speaker(self) -> bool:
        """Whether this is the lowest rank that has not exited."""
        return all(rank in self._exited for rank in range(launched_rank() or 0))

    def _roll_call(self, is_exiting: bool) -> list[int]:
        """The ranks that have exited."""
        if self._communicator is None:
            self._communicator = _mpi().COMM_WORLD.Dup()  # apart from any messages of the user's
        if not self._exited:
            answers = self._communicator.allgather(is_exiting)
            self._exited = [rank for rank, has_exited in enumerate(answers) if has_exited]
        return self._exited


WORLD = _World()


def _mpi() -> Any:
    try:
        from mpi4py import MPI
    except RuntimeError as error:
        explain_missing_mpi(error)
        raise
    return MPI


def end_all_ranks_together() -> None:
    """Make an exit or an uncaught error on one rank end the others, which would wait for it."""
    if launched_rank() is None:
        return
    usual = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        is_shared = getattr(error, "is_shared", False)
        if WORLD.is_speaker or not is_shared:
            usual(kind, error, traceback)
        if not is_shared:
            WORLD.abort()

    sys.excepthook = hook
    os.environ.setdefault(_RANK_PROCESS, str(os.getpid()))
    atexit.register(WORLD.on_exit)
