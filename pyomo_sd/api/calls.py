"""What the public functions share: Pyomo's spellings of options, and a run to work in."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo_sd.engine.solvers.highs import on_one_thread
from pyomo_sd.errors import ModelError, OptionError
from pyomo_sd.methods.options import CommonOptions
from pyomo_sd.modeling.problem import Result, by_name, with_program
from pyomo_sd.peers.session import standard_output
from pyomo_sd.problem.multistage import Program
from pyomo_sd.report.progress import reporting
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run, running

FINEST_GAP = 1e-12
# Each with our own name for it, and the value that stands for Pyomo's zero.
_PYOMO_NAMES = {
    "timelimit": ("time_limit", 0),
    "threads": ("workers", None),
    "rel_gap": ("gap", FINEST_GAP),
}


def inspect(problem: Any, work: Callable[[Program], Result]) -> Result:
    """Call `work` with the problem's array form."""
    return run_without_limits(problem, lambda program, run: work(program))


def run_without_limits(problem: Any, work: Callable[[Program, Run], Result]) -> Result:
    """Call `work` in a run that only Ctrl-C stops."""
    with (
        reporting(None) as progress,
        running(None, 1, progress, None, shares_tasks=False) as run,
        on_one_thread(),
    ):
        try:
            result = with_program(problem, run, lambda program: work(program, run))
            run.budget.check()
        except Stopped:
            raise KeyboardInterrupt from None
    return result


def merged_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """One dict of options under our own names. Keywords override those in `options={...}`."""
    own, inherited = dict(given), dict[str, Any]()
    for key in ("options", "solver_options"):
        nested = own.pop(key, None) or {}
        if not isinstance(nested, Mapping):
            raise OptionError(f"{key} must be a dict of names and values, not {nested!r}.")
        inherited |= merged_options(nested) if nested else {}
    for theirs, (ours, for_zero) in _PYOMO_NAMES.items():
        if (value := own.pop(theirs, None)) is not None:
            if own.get(ours) not in (None, value):
                raise OptionError(f"{theirs} and {ours} are one option, and differ. Give one.")
            own[ours] = for_zero if value == 0 and value is not False else value
    return inherited | own


@contextmanager
def limited_run(options: CommonOptions, tee: bool | io.StringIO) -> Iterator[Run]:
    """A run with the options' time limit, workers and checkpoint.

    The log goes to `tee`, or to standard output if that is true.
    """
    log = tee if isinstance(tee, io.StringIO) else standard_output() if tee else None
    limits = options.time_limit, options.workers
    with (
        reporting(log) as progress,
        running(*limits, progress, getattr(options, "checkpoint", None)) as run,
        on_one_thread(),
    ):
        yield run


def decision_by_name(decision: Any) -> dict[str, float]:
    if isinstance(solution := getattr(decision, "sd", decision), Solution):
        return dict(solution.decision)
    if not hasattr(decision, "items"):
        raise ModelError("A decision is a Solution, or a dict of first-stage values by name.")
    return by_name(decision)
