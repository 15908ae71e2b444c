"""A model with declarations, compiled once into a program."""

from typing import Any

from pyomo_sd.modeling.declarations import Declarations, Uncertainty, declarations_on
from pyomo_sd.modeling.extraction import extract
from pyomo_sd.program.assembly import assemble
from pyomo_sd.program.distributions import Factor, JointDistribution
from pyomo_sd.program.errors import ModelError, UnsupportedError, some_of, warn
from pyomo_sd.program.formula import Parameter
from pyomo_sd.program.two_stage import TwoStageProgram


def compile_declared(model: Any) -> TwoStageProgram:
    declared = declarations_on(model)
    _require_complete(declared, model)
    parameters = _Parameters(declared.uncertainties)
    draft = extract(model, declared.first_stage_variables(), parameters.term_of)
    parameters.check_use()
    return assemble(draft, JointDistribution(parameters.factors, parameters.names))


def _require_complete(declared: Declarations, model: Any) -> None:
    if hasattr(model, "_mpisppy_node_list") and not declared.uncertainties:
        raise ModelError("This model is one scenario. Give Scenarios(scenario_creator, names).")
    if not declared.first_stage_variables():
        raise ModelError(
            "The model declares no first stage. Name the variables that are decided before the "
            "outcome is known: first_stage(model, model.x)."
        )
    if not declared.uncertainties:
        raise ModelError(
            "The model declares nothing uncertain. Give a mutable Param a distribution: "
            "uncertain(model.demand, distribution)."
        )
    for one in declared.uncertainties:
        if one.stage > 2:
            raise UnsupportedError(
                f"{one.elements[0].name} is revealed in stage {one.stage}, and the solvers take "
                "two stages. Merge the later ones, or solve it with mpi-sppy."
            )


class _Parameters:
    """Takes in a factor when one of its elements is first used, so that no other is drawn."""

    def __init__(self, uncertainties: list[Uncertainty]) -> None:
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self._uncertainties = uncertainties
        self._terms: dict[int, Parameter] = {}
        self._groups: dict[int, tuple[Factor, list[Any]]] = {}
        for one in uncertainties:
            start = 0
            for factor in one.factors:
                elements = one.elements[start : start + factor.size]
                self._groups.update(dict.fromkeys(map(id, elements), (factor, elements)))
                start += factor.size

    def term_of(self, leaf: Any) -> Parameter | None:
        if id(leaf) in self._groups and id(leaf) not in self._terms:
            factor, elements = self._groups[id(leaf)]
            self.factors.append(factor)
            for element in elements:
                self._terms[id(element)] = Parameter(len(self.names))
                self.names.append(element.name)
        return self._terms.get(id(leaf))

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
