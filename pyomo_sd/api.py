"""What users can do with any kind of problem."""

import dataclasses
import io
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pyomo_sd.choice import Choice
from pyomo_sd.engine.periods import Periods
from pyomo_sd.loading import SolvedModel
from pyomo_sd.methods.bounding.evaluate import bound_decision
from pyomo_sd.methods.evaluate import evaluate_decision
from pyomo_sd.methods.finding import without_decision
from pyomo_sd.methods.multistage.extensive import tree_for
from pyomo_sd.methods.multistage.outlook import TreeContext
from pyomo_sd.methods.option_rules import FLAG
from pyomo_sd.methods.options import (
    MAX_SAMPLES,
    BoundingOptions,
    CommonOptions,
    EfOptions,
    EvaluationOptions,
    ExportOptions,
    parse_options,
)
from pyomo_sd.methods.recourse import solve_recourse
from pyomo_sd.modeling.creation import collection_of
from pyomo_sd.modeling.declarations import declarations_on
from pyomo_sd.modeling.export import scenario_creator, tree_creator
from pyomo_sd.modeling.problem import Result, by_name, sense_of, start_values, with_program
from pyomo_sd.modeling.scenarios import Scenarios
from pyomo_sd.program.distributions import JointDistribution
from pyomo_sd.program.errors import ModelError, OptionError, UnsupportedError, some_of
from pyomo_sd.program.evaluation import Evaluation, Recourse
from pyomo_sd.program.multistage import Program
from pyomo_sd.program.sampling import Streams, finite_version
from pyomo_sd.program.solution import Solution
from pyomo_sd.program.two_stage import TwoStageProgram
from pyomo_sd.registry import EVALUATOR, method_named, require
from pyomo_sd.report.progress import reporting
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.ranks import on_all_ranks
from pyomo_sd.runtime.run import Run, running
from pyomo_sd.runtime.team import Team
from pyomo_sd.smps import writer

FINEST_GAP = 1e-12
# Each with our own name for it, and the value that stands for Pyomo's zero.
_PYOMO_NAMES = {
    "timelimit": ("time_limit", 0),
    "threads": ("workers", None),
    "rel_gap": ("gap", FINEST_GAP),
}


def solve(
    problem: Any,
    method: str = "auto",
    *,
    tee: bool = False,
    load_solutions: bool = True,
    **options: Any,
) -> Solution:
    """Solve a declared model, `Scenarios`, or what `read_smps` returns.

    The method `auto` chooses one that suits the problem, and `details.choice` says why.
    Unless `load_solutions` is false, a declared model receives the decision, the first stage's
    prices if it imports `dual` or `rc`, and the recourse for its parameters' current values. That
    is one outcome, not the expectation, and `load_recourse=False` leaves it out.
    """
    solved = solve_model(problem, method, tee, options)
    if load_solutions:
        solved.load()
    return solved.solution


def solve_model(
    problem: Any, method: str, tee: bool | io.StringIO, options: Mapping[str, Any]
) -> SolvedModel:
    """Solve, and leave the model as it is."""
    read: list[Program] = []  # which stays on its own MPI rank
    solution, parsed, with_recourse = _solve(problem, method, tee, options, read)
    return SolvedModel(problem, solution, read[-1] if read else None, parsed, with_recourse)


@on_all_ranks
def _solve(
    problem: Any,
    method: str,
    tee: bool | io.StringIO,
    options: Mapping[str, Any],
    read: list[Program],
) -> tuple[Solution, CommonOptions, bool]:
    given = flattened(options)
    with_recourse = FLAG.checked("load_recourse", given.pop("load_recourse", True))
    choice = Choice(method, given | {"warmstart": start_values(problem, given.get("warmstart"))})

    def search(program: Program, run: Run) -> Solution:
        read[:] = [program]
        return choice.solve(program, run)

    def work(run: Run) -> Solution:
        try:
            solution = with_program(problem, run, lambda program: search(program, run))
        except Stopped as stop:
            sense = sense_of(problem, run)
            solution = without_decision(choice.name, stop.status, sense, choice.options, run)
        run.journal.save()
        solution = dataclasses.replace(solution, notes=solution.notes + run.journal.notes)
        if tee:
            run.progress.milestone(repr(solution))
        return solution

    return conduct(choice.options, tee, work), choice.options, with_recourse


@on_all_ranks
def evaluate(
    problem: Any,
    decision: Solution | Mapping[Any, float],
    method: str = "sampling",
    *,
    variables: Any = None,
    tee: bool = False,
    **options: Any,
) -> Evaluation:
    """The objective of a decision: a `Solution`, or first-stage values by name.

    It is exact where the outcomes are few. Otherwise they are drawn afresh, and are independent of
    those that any solver draws with the same seed. Name some `variables` to get each outcome too.
    `regret=True` also bounds its distance from the optimum. `method="bounding"` gives deterministic
    bounds instead.
    """
    if method not in ("sampling", "bounding") or (method == "bounding" and variables is not None):
        raise OptionError("The method must be 'sampling', or 'bounding' without variables.")
    kind: type[CommonOptions] = BoundingOptions if method == "bounding" else EvaluationOptions
    parsed = parse_options(kind, flattened(options))
    values, wanted = decision_by_name(decision), _variable_names(variables)

    def assess(program: Program, run: Run) -> Evaluation:
        if isinstance(parsed, BoundingOptions):
            if parsed.asks_for_tree or parsed.risk:
                raise OptionError("evaluate by bounding takes no branching, selection or risk.")
            able = require(method_named(method).abilities, program, "evaluate")
            return bound_decision(able, values, parsed, run)
        assert isinstance(parsed, EvaluationOptions)
        return evaluate_decision(
            require(EVALUATOR, program, "evaluate"), values, wanted, parsed, run
        )

    def work(run: Run) -> Evaluation:
        try:
            return with_program(problem, run, lambda program: assess(program, run))
        except Stopped as stop:
            known = (stop.status, sense_of(problem, run), parsed.confidence, parsed.seed)
            return Evaluation(*known, seconds=run.budget.seconds)

    return conduct(parsed, tee, work)


def recourse(problem: Any, decision: Solution | Mapping[Any, float], outcome: Any) -> Recourse:
    """The second-stage variables and duals of a decision in one outcome.

    The outcome is a scenario's name, or the uncertain parameters' values by name. A second stage
    with integer variables has no duals.
    """
    is_created = isinstance(problem, Scenarios) and collection_of(problem).declared_model is None
    if is_created and not hasattr(outcome, "items"):
        problem, outcome = collection_of(problem).scenario(outcome), {}

    def work(program: Program, run: Run) -> Recourse:
        values = _outcome(outcome, program.distribution, _declared_parameters(problem))
        able = require(EVALUATOR, program, "recourse")
        return solve_recourse(able, decision_by_name(decision), values, run.budget)

    return _without_limits(problem, work)


def as_scenario_creator(
    problem: Any,
    n: int | None = None,
    sampling: str = "sobol",
    seed: int = 0,
    *,
    tree: str | None = None,
    branching: int | Iterable[int] | None = None,
) -> tuple[Callable[..., Any], list[str]]:
    """A scenario creator for mpi-sppy, and the names to call it with.

    They are `n` equally likely outcomes; or, if the problem has no more than `n`, all of them
    with their own probabilities. With more stages, or with `tree` or `branching`, they are the
    leaves of a tree. Give mpi-sppy the creator's attribute `all_nodenames` too.
    """
    given = {"samples": n, "sampling": sampling, "seed": seed, "tree": tree, "branching": branching}
    parsed = parse_options(EfOptions, given)

    def work(program: Program) -> tuple[Callable[..., Any], list[str]]:
        if not isinstance(program, TwoStageProgram) or parsed.asks_for_tree:
            made = tree_for(TreeContext(Periods(program), Run()), parsed)
            return (creator := tree_creator(problem, program, made)), creator.names
        count = parsed.samples or program.distribution.count
        if count is None or count > MAX_SAMPLES:
            raise OptionError("The outcomes are too many to list. Give n, the size of a sample.")
        return scenario_creator(problem, program, count, parsed.sampling, parsed.seed)

    return inspect(problem, work)


def convert(problem: Any, paths: list[Path], **options: Any) -> None:
    """Write one MPS file or three SMPS files, of the problem or of a sample of its outcomes."""
    parsed = parse_options(ExportOptions, options)

    def work(program: Program) -> None:
        distribution = program.distribution
        if parsed.samples and program.draft.stages > 2:
            raise UnsupportedError("Only two-stage problems can be sampled. Leave out --samples.")
        if parsed.samples:
            streams = Streams(distribution, parsed.sampling, parsed.seed)
            distribution = finite_version(streams, parsed.samples)
        writer.write(program.draft, distribution, paths)

    inspect(problem, work)


def inspect(problem: Any, work: Callable[[Program], Result]) -> Result:
    """Call `work` with the problem's array form."""
    return _without_limits(problem, lambda program, run: work(program))


def _without_limits(problem: Any, work: Callable[[Program, Run], Result]) -> Result:
    """Call `work` in a run that only Ctrl-C stops."""
    with reporting(None) as progress, running(None, 1, progress, None) as run:
        run.team = Team()  # each MPI rank does this for itself
        try:
            result = with_program(problem, run, lambda program: work(program, run))
            run.budget.check()
        except Stopped:
            raise KeyboardInterrupt from None
    return result


def flattened(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords override `options={...}`, and Pyomo's names for options become ours."""
    own, inherited = dict(given), dict[str, Any]()
    for key in ("options", "solver_options"):
        nested = own.pop(key, None) or {}
        if not isinstance(nested, Mapping):
            raise OptionError(f"{key} must be a dict of names and values, not {nested!r}.")
        inherited |= flattened(nested) if nested else {}
    for theirs, (ours, for_zero) in _PYOMO_NAMES.items():
        if (value := own.pop(theirs, None)) is not None:
            if own.get(ours) not in (None, value):
                raise OptionError(f"{theirs} and {ours} are one option, and differ. Give one.")
            own[ours] = for_zero if value == 0 and value is not False else value
    return inherited | own


def conduct(
    options: CommonOptions, tee: bool | io.StringIO, work: Callable[[Run], Result]
) -> Result:
    """Within the options' limits. The log goes to `tee`, or to standard output if that is true."""
    log = tee if isinstance(tee, io.StringIO) else sys.stdout if tee else None
    limits = options.time_limit, options.workers
    with (
        reporting(log) as progress,
        running(*limits, progress, getattr(options, "checkpoint", None)) as run,
    ):
        return work(run)


def decision_by_name(decision: Any) -> dict[str, float]:
    if isinstance(solution := getattr(decision, "sd", decision), Solution):
        return dict(solution.decision)
    if not hasattr(decision, "items"):
        raise ModelError("A decision is a Solution, or a dict of first-stage values by name.")
    return by_name(decision)


def _declared_parameters(problem: Any) -> set[str]:
    model = collection_of(problem).declared_model if isinstance(problem, Scenarios) else problem
    declared = declarations_on(model).uncertainties if hasattr(model, "block_data_objects") else ()
    return {element.name for one in declared for element in one.elements}


def _outcome(outcome: Any, distribution: JointDistribution, declared: set[str]) -> dict[str, float]:
    """Values by name, without the `declared` parameters that the model does not use."""
    if hasattr(outcome, "items"):
        unused = declared.difference(distribution.names)
        return {name: value for name, value in by_name(outcome).items() if name not in unused}
    table = distribution.only_table
    for path, values in zip(table.paths, table.values, strict=False) if table else ():
        if path[-1] == outcome:
            return dict(zip(distribution.names, values.tolist(), strict=True))
    names = some_of(distribution.names)
    raise ModelError(f"There is no scenario {outcome!r}. Give a dict with the values of {names}.")


def _variable_names(variables: Any) -> list[str] | None:
    if variables is None:
        return None
    is_one = (
        isinstance(variables, str)
        or hasattr(variables, "ctype")
        or not isinstance(variables, Iterable)
    )
    return [str(getattr(one, "name", one)) for one in ([variables] if is_one else variables)]
