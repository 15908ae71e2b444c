"""The entry point for any problem: a declared model, `Scenarios`, or a program from files."""

import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr

from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.components import require_concrete
from pyomo_sd.modeling.creators.creation import StructureChanged, cache_of
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.modeling.values import first_stage_values
from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.problem.multistage import Program
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.run import Run

Result = TypeVar("Result")


def with_program(problem: Any, run: Run, work: Callable[[Program], Result]) -> Result:
    """Do the work on the problem's array form, and again if a sampler outgrows that form."""
    while True:
        try:
            return work(_program(problem, run))
        except StructureChanged:
            run.progress.milestone("A scenario differs in a new place. Starting again.")


def sense_of(problem: Any, run: Run) -> Sense:
    source = (
        cache_of(problem, run)
        if isinstance(problem, Scenarios)
        else _program(problem, run).linear_model
    )
    return "maximize" if source.maximize else "minimize"


def start_values(problem: Any, warmstart: Any) -> Any:
    """The option `warmstart` as values by name. True stands for those that a model holds."""
    if isinstance(solution := getattr(warmstart, "sd", warmstart), Solution):
        return dict(solution.decision)
    if isinstance(warmstart, numbers.Integral | np.bool_):
        has_values = warmstart and isinstance(problem, BlockData)
        return first_stage_values(problem) if has_values else None
    return by_name(warmstart) if hasattr(warmstart, "items") else warmstart


def by_name(values: Any) -> dict[str, Any]:
    """Values by variable name, from keys that may be components and values that may be by index."""
    named = {}
    for key, value in values.items():
        name = getattr(key, "name", key)
        if hasattr(value, "items"):
            named.update({f"{name}{index_repr(index)}": one for index, one in value.items()})
        else:
            named[name] = value
    return named


def _program(problem: Any, run: Run) -> Program:
    if isinstance(problem, Program):
        return problem
    if isinstance(problem, Scenarios):
        return cache_of(problem, run).program(run)
    if not isinstance(problem, BlockData):
        raise ModelError(
            f"The problem is of type {type(problem).__name__}. Give a ConcreteModel with "
            "declarations, Scenarios(creator, names), read_smps(path), read_sof(path) or "
            "read_pysp(folder)."
        )
    require_concrete(problem, "The problem")
    return compile_declared(problem)
