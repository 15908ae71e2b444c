"""The public functions that assess a given decision."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo_sd.analysis.decision_bounds import bound_decision
from pyomo_sd.analysis.evaluation import EvaluationOptions, evaluate_decision
from pyomo_sd.analysis.recourse import solve_recourse
from pyomo_sd.api.calls import decision_by_name, limited_run, merged_options, run_without_limits
from pyomo_sd.api.registry import method_named, require
from pyomo_sd.errors import ModelError, OptionError, some_of
from pyomo_sd.methods.abilities import ANY_RECOURSE
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.options import CommonOptions, parse_options
from pyomo_sd.modeling.creators.creation import cache_of
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.declared.declarations import declarations_on
from pyomo_sd.modeling.problem import by_name, sense_of, with_program
from pyomo_sd.problem.multistage import Program
from pyomo_sd.results.evaluation import Evaluation, Recourse
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.ranks import on_all_ranks
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.distributions import JointDistribution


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
    parsed = parse_options(kind, merged_options(options))
    values, wanted = decision_by_name(decision), _variable_names(variables)

    def assess(program: Program, run: Run) -> Evaluation:
        if isinstance(parsed, BoundingOptions):
            if parsed.asks_for_tree or parsed.risk:
                raise OptionError("evaluate by bounding takes no branching, selection or risk.")
            able = require(method_named(method).abilities, program, "evaluate")
            return bound_decision(able, values, parsed, run)
        assert isinstance(parsed, EvaluationOptions)
        return evaluate_decision(
            require(ANY_RECOURSE, program, "evaluate"), values, wanted, parsed, run
        )

    with limited_run(parsed, tee) as run:
        try:
            return with_program(problem, run, lambda program: assess(program, run))
        except Stopped as stop:
            known = (stop.status, sense_of(problem, run), parsed.confidence, parsed.seed)
            return Evaluation(*known, seconds=run.budget.seconds)


def recourse(problem: Any, decision: Solution | Mapping[Any, float], outcome: Any) -> Recourse:
    """The second-stage variables and duals of a decision in one outcome.

    The outcome is a scenario's name, or the uncertain parameters' values by name. A second stage
    with integer variables has no duals.
    """
    is_created = isinstance(problem, Scenarios) and cache_of(problem).declared_model is None
    if is_created and not hasattr(outcome, "items"):
        problem, outcome = cache_of(problem).scenario(outcome), {}

    def work(program: Program, run: Run) -> Recourse:
        values = _outcome(outcome, program.distribution, _declared_parameters(problem))
        able = require(ANY_RECOURSE, program, "recourse")
        return solve_recourse(able, decision_by_name(decision), values, run.budget)

    return run_without_limits(problem, work)


def _declared_parameters(problem: Any) -> set[str]:
    model = cache_of(problem).declared_model if isinstance(problem, Scenarios) else problem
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
