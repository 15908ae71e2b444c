"""Any problem as a finite set of scenarios, for mpi-sppy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.creators.creation import ScenarioCache, cache_of, fresh_names
from pyomo_sd.modeling.creators.nodes import stage_variables
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.declared.declarations import (
    declarations_on,
    first_stage,
    without_declarations,
)
from pyomo_sd.modeling.mpisppy.models import model_of, replace_constructs
from pyomo_sd.modeling.mpisppy.tree_scenarios import TreeCreator, attach_root, leaf_builder
from pyomo_sd.problem.extensive import TermValues
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.uncertainty.distributions import JointDistribution, Table
from pyomo_sd.uncertainty.sampling import Purpose, Streams, finite_version
from pyomo_sd.uncertainty.tree import Tree

# Makes the model of the scenario with this number.
Builder = Callable[[int], Any]


def scenario_creator(
    problem: Any, program: TwoStageProgram, count: int, sampling: str, seed: int
) -> tuple[Callable[..., Any], list[str]]:
    streams = Streams(program.distribution, sampling, seed)
    cache = cache_of(problem) if isinstance(problem, Scenarios) else None
    if cache and not cache.is_declared:
        build, probabilities = _creator_builder(cache, program, streams, count)
    else:
        finite = finite_version(streams, count)
        parameters, probabilities = finite.enumerate(0, finite.count or 0)
        model = cache.declared_model if cache else problem
        is_model = _is_whole_model(model)
        build = (
            _clone_builder(model, program, parameters)
            if is_model
            else _array_builder(program, parameters)
        )
    numbers = {f"scen{number}": number for number in range(len(probabilities))}

    def creator(name: str, **_: Any) -> Any:
        if name not in numbers:
            raise ModelError(f"There is no scenario {name!r}. Use scen0 to scen{len(numbers) - 1}.")
        model = build(numbers[name])
        attach_root(model, stage_variables(model)[0], float(probabilities[numbers[name]]))
        return without_declarations(model)

    creator.all_nodenames = ["ROOT"]  # type: ignore[attr-defined]
    return creator, list(numbers)


def tree_creator(problem: Any, program: Program, tree: Tree) -> TreeCreator:
    model = cache_of(problem).declared_model if isinstance(problem, Scenarios) else problem
    if not _is_whole_model(model):
        return TreeCreator(tree, leaf_builder(program.linear_model, tree))
    clone = _clone_builder(model, program, tree.leaves.known[:, :-1])

    def build(number: int) -> tuple[Any, list[list[Any]]]:
        decided = stage_variables(scenario := clone(number))
        return without_declarations(scenario), decided

    return TreeCreator(tree, build)


def _is_whole_model(model: Any) -> bool:
    """The clone of a block would still use the parameters of the model around it."""
    return isinstance(model, BlockData) and model.model() is model


def _creator_builder(
    cache: ScenarioCache, program: Program, streams: Streams, count: int
) -> tuple[Builder, Floats]:
    table = streams.distribution.only_table
    if table is None:
        names, weights = fresh_names(streams.rng(Purpose.EXPORT), count), np.full(count, 1 / count)
    else:
        positions = Table(
            np.arange(len(table.paths), dtype=np.float64)[:, None], table.probabilities
        )
        choices = Streams(JointDistribution([positions], ["row"]), streams.scheme, streams.seed)
        finite = finite_version(choices, count)
        rows, weights = finite.enumerate(0, finite.count or 0)
        order = np.argsort(table.given_rows[rows[:, 0].astype(int)], kind="stable")
        names, weights = [table.paths[int(row)][-1] for row in rows[order, 0]], weights[order]

    def build(number: int) -> Any:
        model = cache.create(names[number])
        if program.linear_model.is_reformulated:
            model = model.clone()  # the creator may keep its own
            replace_constructs(model, cache.linear_model_of(names[number], model))
        return model

    return build, weights


def _clone_builder(model: Any, program: Program, parameters: Floats) -> Builder:
    template = model.clone()  # later changes to the user's model are not this problem's
    names, outcomes = program.distribution.names, TermValues(parameters)

    def build(number: int) -> Any:
        scenario = template.clone()
        values = dict(zip(names, parameters[number].tolist(), strict=True))
        for uncertainty in declarations_on(scenario).uncertainties:
            for element in uncertainty.elements:
                if element.name in values:
                    element.set_value(values[element.name])
        if program.linear_model.is_reformulated:
            replace_constructs(scenario, outcomes.scenario(program.linear_model, number))
        return scenario

    return build


def _array_builder(program: TwoStageProgram, parameters: Floats) -> Builder:
    outcomes = TermValues(parameters)

    def build(number: int) -> Any:
        model = model_of(outcomes.scenario(program.linear_model, number))
        first_stage(model, [model.variables[name] for name in program.first.columns])
        return model

    return build
