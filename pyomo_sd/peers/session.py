"""Running mpi-sppy within one of our runs: quietly, on one rank, and with a solver that exists."""

import importlib
import logging
import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

from pyomo.opt import SolverFactory

from pyomo_sd.errors import Error, NumericalError, OptionError, Signal, UnsupportedError
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.runtime.mpi_library import explain_missing_mpi

# Pyomo's solvers take over the process's streams, so two threads cannot run them at once.
_TURN = threading.RLock()
_POLL_SECONDS = 0.05
_PRIVATE_NAME = "_sd_session"
_hidden: list[TextIO] = []  # the standard output that a session has replaced


@contextmanager
def quietly(solver: str, budget: Budget) -> Iterator[None]:
    """Silence mpi-sppy and Pyomo, and turn what either raises into an error of ours."""
    while not _TURN.acquire(timeout=_POLL_SECONDS):
        budget.check()
    before = logging.root.manager.disable
    _hidden.append(sys.stdout)
    try:
        logging.disable(logging.ERROR)
        with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    except (Error, Signal):
        raise
    except Exception as error:
        explain_missing_mpi(error)
        raise NumericalError(
            f"mpi-sppy, with {solver}, raised {error!r}. Give another solver, or use sd_compromise."
        ) from error
    finally:
        logging.disable(before)
        _hidden.pop()
        _TURN.release()


def standard_output() -> TextIO:
    """The user's own, even while a session in another thread has replaced it."""
    return next(iter(_hidden), sys.stdout)


def heeding(solver: Any, budget: Budget, is_linear: bool) -> Any:
    """The Pyomo solver, whose solves now get the time that is left, and then raise `Stopped`."""
    solve, used = solver.solve, 0.0

    def solve_in_time(*given: Any, **keywords: Any) -> Any:
        nonlocal used
        budget.check()
        if math.isfinite(budget.allowed):
            # HiGHS counts all the runs of one linear program together.
            keywords["timelimit"] = budget.allowed + used * is_linear + _POLL_SECONDS
        started = time.monotonic()
        try:
            return solve(*given, **keywords)
        finally:
            used += time.monotonic() - started
            budget.check()

    solver.solve = solve_in_time
    return solver


@contextmanager
def registered(solver: Any) -> Iterator[str]:
    """A name under which `SolverFactory` gives this very solver, within a session."""
    SolverFactory.register(_PRIVATE_NAME)(lambda **_: solver)
    try:
        yield _PRIVATE_NAME
    finally:
        SolverFactory.unregister(_PRIVATE_NAME)


def is_highs(solver: str | None) -> bool:
    return solver in (None, "highs", "appsi_highs")


def solver_for(program: TwoStageProgram, given: str | None, budget: Budget) -> str:
    name = given or "appsi_highs"
    if program.hessian.nnz and is_highs(name):
        raise UnsupportedError(
            "HiGHS cannot handle a quadratic objective for mpi-sppy: it may stall, or stop short "
            "of the optimum. Give another solver, or use sd_compromise or sd_ef."
        )
    load_peers(budget)
    with quietly(name, budget):
        is_ours = type(SolverFactory(name)).__module__.startswith("pyomo_sd")
        if is_ours or not SolverFactory(name).available(exception_flag=False):
            raise OptionError(
                f"Pyomo has no solver {name!r} installed for this. Check its spelling, or leave "
                "out solver."
            )
    return name


def load_peers(budget: Budget) -> None:
    """Import what mpi-sppy's methods need, which takes about a second."""
    with quietly("no solver", budget):
        for module in ("pyomo.environ", "mpisppy.opt.ph"):
            importlib.import_module(module)


def own_rank() -> Any:
    """A communicator of this rank alone. Without mpi4py, mpi-sppy has a stand-in."""
    from mpisppy import MPI

    return getattr(MPI, "COMM_SELF", MPI.COMM_WORLD)


def options_for(solver: str, gap: float) -> dict[str, float]:
    """A solver's options for this relative gap.

    mpi-sppy knows what HiGHS and the commercial solvers call a relative gap.

    HiGHS is also told to be silent, since it prints past Python.
    """
    from mpisppy.utils.sputils import translate_solver_options

    is_known = solver.removeprefix("appsi_").startswith(("highs", "cplex", "gurobi", "xpress"))
    found = dict(translate_solver_options({"mipgap": gap}, solver)) if is_known else {}
    return found | ({"output_flag": False} if solver.endswith("highs") else {})
