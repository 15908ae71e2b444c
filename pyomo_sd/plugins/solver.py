"""One entry for each method in Pyomo's `SolverFactory`, and in that of `pyomo.contrib.solver`."""

import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.opt import OptSolver, SolverFactory, SolverResults

from pyomo_sd.api.calls import merged_options
from pyomo_sd.api.loading import PRICE_SUFFIXES
from pyomo_sd.api.registry import AUTO, METHODS
from pyomo_sd.api.solving import solve_model
from pyomo_sd.errors import OptionError
from pyomo_sd.methods.option_rules import PATH
from pyomo_sd.plugins import common
from pyomo_sd.plugins.contrib import ContribSolver
from pyomo_sd.plugins.results import remember, solver_results, with_values
from pyomo_sd.runtime.launcher import launched_rank
from pyomo_sd.storage.files import write_text
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.inputs import require_no_input
from pyomo_sd.storage.outputs import require_distinct, require_output

# These tell Pyomo's own solvers how to write a file and run a program on it. Neither happens here.
_WITHOUT_MEANING = frozenset(
    {
        "available",
        "executable",
        "export_nonlinear_variables",
        "file_determinism",
        "io_options",
        "keepfiles",
        "output_fixed_variable_bounds",
        "save_results",
        "select",
        "skip_trivial_constraints",
        "solnfile",
        "solver_io",
        "symbolic_solver_labels",
        "use_signal_handling",
        "validate",
        "working_dir",
        "writer_config",
    }
)


class Solver(OptSolver):
    """A method as a Pyomo solver. Options given to `solve` override those on `options`."""

    name: str
    _method: str

    def __init__(self, **keywords: Any) -> None:
        labels = {key: keywords.pop(key) for key in ("type", "name", "doc") if key in keywords}
        super().__init__(**{"type": self.name} | labels)
        merged_options(keywords)  # which checks them. They are kept under the names that were given
        nested = [keywords.pop(key, None) or {} for key in ("options", "solver_options")]
        self.options = Bunch(**_meaningful({**nested[0], **nested[1], **keywords}))
        self._capabilities = Bunch(linear=True, integer=True, quadratic_objective=True)

    def solve(
        self, problem: Any, *, tee: bool = False, load_solutions: bool = True, **options: Any
    ) -> SolverResults:
        started, given = time.monotonic(), self._merged(options)
        tee, load_solutions = given.pop("tee", tee), given.pop("load_solutions", load_solutions)
        is_timed = given.pop("report_timing", False)
        is_strict = given.pop("raise_exception_on_nonoptimal_result", False)
        suffixes = _suffix_names(given.pop("suffixes", None) or ())
        with _logging(tee, given.pop("logfile", None), given.get("checkpoint")) as log:
            solved = solve_model(problem, self._method, log, given)
        if is_strict:
            common.require_optimal(solved.solution)
        solved_at = time.monotonic()
        if load_solutions:
            solved.load()
            remember(solved, solved.prices_or_warnings(suffixes - solved.suffixes.keys()))
            results = solver_results(solved, self.name)
        else:
            results = with_values(solved, self.name, suffixes | solved.suffixes.keys())
        if is_timed and not launched_rank():
            print(f"      {solved_at - started:6.2f} seconds required for solver")
            print(f"      {time.monotonic() - solved_at:6.2f} seconds required for postsolve")
        return results

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return common.package_version()

    def _merged(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """The options in Pyomo's order: the solver's, then the call's dict, string, keywords."""
        nested = {key: keywords.pop(key, None) for key in ("options", "solver_options")}
        try:
            spelled = self._options_string_to_dict(keywords.pop("options_string", None) or "")
        except (AttributeError, ValueError):
            raise OptionError("options_string must be text such as 'gap=0.01 seed=1'.") from None
        given: dict[str, Any] = {}
        for layer in (self.options, nested, spelled, keywords):
            given |= merged_options(layer)
        common.require_no_method(given)
        return _meaningful(given)


def _meaningful(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _WITHOUT_MEANING}


def _suffix_names(patterns: Any) -> set[str]:
    """The suffixes that these regular expressions select, as in `suffixes=[".*"]`."""
    try:
        listed: Iterable[str] = [patterns] if isinstance(patterns, str) else patterns
        found = {one: [k for k in PRICE_SUFFIXES if re.fullmatch(one, k)] for one in listed}
    except (TypeError, re.error):
        raise OptionError(f"suffixes must be a list of names, not {patterns!r}.") from None
    return {name for pattern, names in found.items() for name in names or [pattern]}


@contextmanager
def _logging(tee: bool, logfile: Any, checkpoint: Any) -> Iterator[bool | common.Log]:
    """The log of a solve. Its file is written when the solve ends, unless it never began."""
    if logfile is None or launched_rank():
        yield tee
        return
    path: Path = PATH.checked("logfile", logfile)
    require_output(path, [Format.LOG])
    if checkpoint is not None:
        require_distinct([path], [PATH.checked("checkpoint", checkpoint)])
    log = common.Log([sys.stdout] if tee else [])
    try:
        yield log
    finally:
        if log.getvalue():
            require_no_input(path)
            write_text(path, log.getvalue())


def register_solvers() -> None:
    entries = [(method.name, method.solver, method.summary) for method in METHODS.values()]
    for method, name, summary in [(AUTO, "sd_auto", "The method that suits the problem"), *entries]:
        own = {"name": name, "_method": method}
        # This also makes an entry in `SolverFactory`, which the next line replaces.
        ContribFactory.register(name, doc=summary)(type("Solver", (ContribSolver,), own))
        SolverFactory.register(name, doc=summary)(type("Solver", (Solver,), own))
