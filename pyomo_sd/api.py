"""Solving and evaluating, for any kind of problem."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from pyomo_sd.methods.evaluate import evaluate_decision
from pyomo_sd.methods.finding import without_decision
from pyomo_sd.methods.options import CommonOptions, EvaluationOptions, parse_options
from pyomo_sd.methods.registry import EVALUATION, method_named, require
from pyomo_sd.modeling.problem import sense_of, store_decision, with_program
from pyomo_sd.program.errors import ModelError, OptionError
from pyomo_sd.program.solution import Evaluation, Solution
from pyomo_sd.program.two_stage import TwoStageProgram
from pyomo_sd.report.progress import reporting
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run, running


def solve(
    problem: Any,
    method: str = "compromise",
    *,
    tee: bool = False,
    load_solutions: bool = True,
    **options: Any,
) -> Solution:
    """Solve a declared model, `Scenarios`, or what `read_smps` returns.

    A declared model receives the first-stage values, unless `load_solutions` is false.
    """
    chosen = method_named(method)
    parsed = chosen.parse(flattened(options))
    with _running(parsed, sys.stdout if tee else None) as run:
        try:
            solution = with_program(problem, run, lambda p: chosen.solve(p, parsed, run))
        except Stopped as stop:
            solution = without_decision(method, stop.status, sense_of(problem, run), parsed, run)
        if tee:
            run.progress.milestone(repr(solution))
    if load_solutions:
        store_decision(problem, solution.decision)
    return solution


def evaluate(
    problem: Any, decision: Solution | Mapping[Any, float], *, tee: bool = False, **options: Any
) -> Evaluation:
    """The expected objective of a decision: a `Solution`, or first-stage values by name.

    It is exact where the outcomes are few. Otherwise they are drawn afresh, and are independent of
    those that any solver draws with the same seed.
    """
    parsed = parse_options(EvaluationOptions, flattened(options))
    values = _by_name(decision)

    def work(program: TwoStageProgram) -> Evaluation:
        require(EVALUATION, program, "evaluate")
        return evaluate_decision(program, values, parsed, run)

    with _running(parsed, sys.stdout if tee else None) as run:
        try:
            return with_program(problem, run, work)
        except Stopped as stop:
            sense, seconds = sense_of(problem, run), run.budget.seconds
            return Evaluation(
                stop.status, sense, parsed.confidence, None, 0, 0.0, parsed.seed, seconds
            )


def inspect(problem: Any, work: Callable[[TwoStageProgram], Any]) -> Any:
    """Call `work` with the problem's array form."""
    with _running(CommonOptions(workers=1), None) as run:
        try:
            return with_program(problem, run, work)
        except Stopped:
            raise KeyboardInterrupt from None


def flattened(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords override `options={...}`, and Pyomo's `timelimit` is `time_limit`."""
    own = dict(given)
    nested = own.pop("options", None) or {}
    if not isinstance(nested, Mapping):
        raise OptionError(f"options must be a dict of names and values, not {nested!r}.")
    if (limit := own.pop("timelimit", None)) is not None:
        if own.get("time_limit") not in (None, limit):
            raise OptionError("timelimit and time_limit are one option, and differ. Give one.")
        own["time_limit"] = limit
    return flattened(nested) | own if nested else own


@contextmanager
def _running(options: CommonOptions, log: TextIO | None) -> Iterator[Run]:
    with reporting(log) as progress, running(options.time_limit, options.workers, progress) as run:
        yield run


def _by_name(decision: Any) -> dict[str, float]:
    if isinstance(decision, Solution):
        return dict(decision.decision)
    if not hasattr(decision, "items"):
        raise ModelError("A decision is a Solution, or a dict of first-stage values by name.")
    return {getattr(key, "name", key): value for key, value in decision.items()}
