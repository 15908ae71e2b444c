"""A model with declarations, compiled once into a program."""

from typing import Any

import numpy as np

from pyomo_sd.errors import ModelError, some_of, warn
from pyomo_sd.modeling.declared.declarations import (
    Declarations,
    Uncertainty,
    declarations_on,
    require_declared_once,
)
from pyomo_sd.modeling.declared.slips import warn_of_slips
from pyomo_sd.modeling.extraction import extract
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.problem.staging import anticipations, settle_helpers, settle_stages
from pyomo_sd.runtime.garbage import gc_paused
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution
from pyomo_sd.uncertainty.formula import Parameter, Term, interval
from pyomo_sd.uncertainty.process import Process


@gc_paused()
def compile_declared(model: Any) -> Program:
    declared = declarations_on(model)
    _require_complete(declared, model)
    parameters = _Parameters(declared.uncertainties)
    decided = declared.stage_variables()[: declared.stage_count - 1]
    linear_model = extract(model, decided, parameters)
    parameters.check_use()
    warn_of_slips(model, declared.uncertainties)
    distribution = JointDistribution(parameters.factors, parameters.names, parameters.stages)
    settle_helpers(linear_model, distribution)
    if linear_model.stages > 2:
        if not any(one.is_stage_given for one in declared.uncertainties):
            warn(
                f"The model has {linear_model.stages} stages, but all is revealed in stage 2, "
                "so later decisions foresee everything. "
                "Say when: uncertain(param, distribution, stage=t)."
            )
        settle_stages(linear_model, process := Process(distribution, linear_model.stages))
        for anticipation in anticipations(linear_model, process):
            raise ModelError(
                f"{anticipation} Correct the stages; or, if it must hold in every outcome, give "
                f"it a slack variable of stage {anticipation.revealed}."
            )
    return program_of(linear_model, distribution)


def _require_complete(declared: Declarations, model: Any) -> None:
    if hasattr(model, "_mpisppy_node_list") and not declared.uncertainties:
        raise ModelError("This model is one scenario. Give Scenarios(scenario_creator, names).")
    if not declared.first_stage_variables():
        call = (
            "stages(model, [...], ...)"
            if declared.stage_count > 2
            else "first_stage(model, model.x)"
        )
        raise ModelError(
            "The model declares no first stage. Name the variables that are decided before the "
            f"outcome is known: {call}."
        )
    if not declared.uncertainties:
        raise ModelError(
            "The model declares nothing uncertain. Give a mutable Param a distribution: "
            "uncertain(model.demand, distribution)."
        )
    require_declared_once(element for one in declared.uncertainties for element in one.elements)
    for one in declared.uncertainties:
        if one.last_stage > len(declared.decided) + 1:
            late = one.elements[0 if one.last_stage == one.stage else -1]
            raise ModelError(
                f"{late.name} is revealed in stage {one.last_stage}, but the variables of "
                f"stage {len(declared.decided) + 1} are not declared. Give each stage's as an "
                "argument of its own: stages(model, [...], [...], ...), or stages(model, *lists)."
            )


class _Parameters:
    """The uncertain parameters that the model uses. The factors of others are never drawn."""

    def __init__(self, uncertainties: list[Uncertainty]) -> None:
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self.stages: list[int] = []
        self._uncertainties = uncertainties
        self._support = np.empty((2, 0))
        self._terms: dict[int, Parameter] = {}
        self._groups: dict[int, tuple[Factor, list[Any], int]] = {}
        for one in uncertainties:
            start = 0
            for factor in one.factors:
                elements = one.elements[start : start + factor.size]
                self._groups.update(dict.fromkeys(map(id, elements), (factor, elements, one.stage)))
                start += factor.size

    def term_of(self, leaf: Any) -> Parameter | None:
        if id(leaf) in self._groups and id(leaf) not in self._terms:
            factor, elements, stage = self._groups[id(leaf)]
            self.stages.append(stage)
            self.factors.append(factor)
            for element in elements:
                self._terms[id(element)] = Parameter(len(self.names))
                self.names.append(element.name)
        return self._terms.get(id(leaf))

    def interval(self, term: Term) -> tuple[float, float]:
        if self._support.shape[1] < len(self.names):
            self._support = JointDistribution(self.factors, self.names).support()
        return interval(term, self._support)

    def check_use(self) -> None:
        unused = [
            one.elements[0].name
            for one in self._uncertainties
            if not any(id(element) in self._terms for element in one.elements)
        ]
        if not unused:
            return
        message = (
            f"No active constraint, bound or objective uses the uncertain {some_of(unused)}. "
            "Put the Param itself into the expressions, not value() of it."
        )
        if not self.factors:
            raise ModelError(message)
        warn(message)
