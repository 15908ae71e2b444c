"""A model with declarations, compiled once into a program."""

from typing import Any

import numpy as np
from pyomo.core.base.component_namer import index_repr

from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.declared.declarations import (
    Declarations,
    Uncertainty,
    declarations_on,
    require_declared_once,
)
from pyomo_sd.modeling.declared.foresight import require_parameter_stages, require_variable_stages
from pyomo_sd.modeling.declared.slips import (
    refuse_fixed_copies,
    refuse_own_seeds,
    refuse_slips,
    refuse_unused,
)
from pyomo_sd.modeling.extraction import extract
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.problem.staging import anticipations, settle_helpers, settle_stages
from pyomo_sd.runtime.garbage import gc_paused
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution
from pyomo_sd.uncertainty.formula import Parameter, Term, interval
from pyomo_sd.uncertainty.process import Process


@gc_paused()
def compile_declared(model: Any) -> Program:
    declared = _declarations_for(model)
    _require_complete(declared, model)
    parameters = _Parameters(declared.uncertainties)
    decided = declared.stage_variables()[: declared.stage_count - 1]
    linear_model = extract(model, decided, parameters)
    refuse_slips(model, declared.uncertainties)
    elements = [element for one in declared.uncertainties for element in one.elements]
    unused = [one for one in elements if id(one) not in parameters.used]
    used = [one for one in elements if id(one) in parameters.used]
    refuse_unused(model, linear_model, unused, used)
    refuse_fixed_copies(model, linear_model, used)
    distribution = JointDistribution(parameters.factors, parameters.names, parameters.stages)
    refuse_own_seeds(distribution)
    settle_helpers(linear_model, distribution)
    process = Process(distribution, linear_model.stages)
    require_variable_stages(model, declared, linear_model, process)
    if linear_model.stages > 2:
        require_parameter_stages(declared, linear_model, process)
        settle_stages(linear_model, process)
        for anticipation in anticipations(linear_model, process):
            raise ModelError(
                f"{anticipation} Correct the stages; or, if it must hold in every outcome, give "
                f"it a slack variable of stage {anticipation.revealed}."
            )
    return program_of(linear_model, distribution)


def _declarations_for(block: Any) -> Declarations:
    """Its own, and those from the rest of its model that concern what it uses."""
    own = declarations_on(block)
    if block.model() is block:
        return own
    whole = declarations_on(block.model())
    columns = extract(block, [[]], trial := _Parameters(whole.uncertainties)).columns
    inner = {id(x) for stage in own.stage_variables() for x in stage}

    def is_used(variable: Any) -> bool:
        binary = getattr(variable, "get_associated_binary", lambda: None)()
        names = {variable.name, getattr(binary, "name", None)}
        return id(variable) in inner or not names.isdisjoint(columns)

    decided = [list(filter(is_used, stage)) for stage in whole.stage_variables()]
    while len(decided) > len(own.decided) and not decided[-1]:
        decided.pop()
    found = [
        one
        for one in whole.uncertainties
        if one in own.uncertainties or not trial.used.isdisjoint(map(id, one.elements))
    ]
    return Declarations(decided, found)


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
        self.used: set[int] = set()  # the ids of the elements that were asked for
        self._param_names: dict[int, str] = {}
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
        if id(leaf) not in self._groups:
            return None
        self.used.add(id(leaf))
        if id(leaf) not in self._terms:
            factor, elements, stage = self._groups[id(leaf)]
            self.stages.append(stage)
            self.factors.append(factor)
            for element in elements:
                self._terms[id(element)] = Parameter(len(self.names))
                self.names.append(self._name(element))
        return self._terms[id(leaf)]

    def _name(self, element: Any) -> str:
        """As `element.name`, which would spell its `Param`'s name anew for each element."""
        param = element.parent_component()
        if id(param) not in self._param_names:
            self._param_names[id(param)] = param.name
        return self._param_names[id(param)] + (
            "" if element is param else index_repr(element.index())
        )

    def interval(self, term: Term) -> tuple[float, float]:
        if self._support.shape[1] < len(self.names):
            self._support = JointDistribution(self.factors, self.names).support()
        return interval(term, self._support)
