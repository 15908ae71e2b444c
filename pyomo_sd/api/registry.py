"""The list of methods, and the refusals that say which of them can do what another cannot."""

from collections.abc import Mapping
from typing import Any

from pyomo_sd.errors import OptionError, UnsupportedError, suggestion
from pyomo_sd.methods import compromise, saa
from pyomo_sd.methods.abilities import Abilities
from pyomo_sd.methods.bounding import method as bounding
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.options import CommonOptions, option_names, parse_options, risk_of
from pyomo_sd.methods.sd import method as sd
from pyomo_sd.methods.sddp import method as sddp
from pyomo_sd.methods.sqg import method as sqg
from pyomo_sd.peers import extensive, lshaped, two_stage_hedging
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import TwoStageProgram

# In the order in which they are listed and advised.
METHODS = {
    method.name: method
    for method in (
        compromise.METHOD,
        sd.METHOD,
        bounding.METHOD,
        sddp.METHOD,
        saa.METHOD,
        sqg.METHOD,
        extensive.METHOD,
        two_stage_hedging.METHOD,
        lshaped.METHOD,
    )
}
AUTO = "auto"
_ADVISED = 3
_LAST_RESORT = "a general solver on its extensive form: pyomo-sd convert PROBLEM FILE.mps"


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        hint = suggestion(str(name), [AUTO, *METHODS])
        raise OptionError(f"Unknown method {name!r}.{hint} The methods: {', '.join(METHODS)}.")
    return METHODS[name]


def methods_for(program: Program) -> list[Method]:
    return [method for method in METHODS.values() if not method.obstacle(program)]


def options_for(method: Method, given: Mapping[str, Any]) -> CommonOptions:
    """The method's options, checked. A refusal names the methods that would take them."""
    for name in given.keys() - option_names(method.options):
        if others := [one for one in METHODS.values() if name in option_names(one.options)]:
            raise OptionError(f"{method.solver} has no option {name}. Use {_names(others)}.")
    options = parse_options(method.options, given)
    if (risk := risk_of(options)) and not method.takes(risk):
        able = _names([one for one in METHODS.values() if one.takes(risk)])
        raise UnsupportedError(f"{method.solver} cannot handle {type(risk).__name__}. Use {able}.")
    return options


def require_able(method: Method, program: Program, options: CommonOptions) -> None:
    if obstacle := method.obstacle(program, options):
        advice = _advice(program, method)
        raise UnsupportedError(f"{method.solver} cannot handle {obstacle}. Use {advice}.")


def require(abilities: Abilities, program: Program, analysis: str) -> TwoStageProgram:
    """The program, if an analysis with these abilities can take it."""
    if obstacle := abilities.obstacle(program):
        has_two = isinstance(program, TwoStageProgram)
        way = "solve, with" if has_two else "simulate to assess a policy, or solve with"
        raise UnsupportedError(
            f"{analysis} cannot handle {obstacle}. Use {way} {_advice(program)}."
        )
    assert isinstance(program, TwoStageProgram)
    return program


def _advice(program: Program, refusing: Method | None = None) -> str:
    able = [method for method in methods_for(program) if method is not refusing]
    return _names(able[:_ADVISED]) if able else _LAST_RESORT


def _names(methods: list[Method]) -> str:
    return " or ".join(f"{method.solver} (method {method.name!r})" for method in methods)
