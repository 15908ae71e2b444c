"""What a user wants tracked in a simulation, as functions of a replication's arrays."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_sd.analysis.policies import by_name
from pyomo_sd.analysis.simulation import Tracker
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import CreatorError, ModelError, OptionError, suggestion
from pyomo_sd.modeling.creators.creation import cache_of
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.declared.declarations import declarations_on
from pyomo_sd.modeling.polynomial import Unreadable, Walker
from pyomo_sd.uncertainty.formula import Parameter, Term, evaluate


def trackers(problem: Any, periods: Periods, given: Any) -> dict[str, Tracker]:
    """A function for each thing to track, by label. Without a dict, its name is its label."""
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, list | tuple) else [given] * (given is not None)
        given = {str(getattr(one, "__name__", one)): one for one in listed}
        if len(given) < len(listed):
            raise OptionError("Two things to track have one name. Give a dict of them by label.")
    model = cache_of(problem).declared_model if isinstance(problem, Scenarios) else problem
    model = model if isinstance(model, BlockData) else None
    return {str(label): _tracker(str(label), one, model, periods) for label, one in given.items()}


def _tracker(label: str, given: Any, model: Any, periods: Periods) -> Tracker:
    is_function = (
        callable(given) and not hasattr(given, "is_expression_type") and not hasattr(given, "ctype")
    )
    term = None if is_function else _term(label, given, model, periods)

    def track(known: Floats, point: Floats) -> float:
        if term is not None:
            with np.errstate(all="ignore"):
                value = float(np.sum(evaluate(term, np.append(known, point * periods.units)[None])))
        else:
            try:
                value = float(given(MappingProxyType(by_name(periods, known, point))))
            except Exception as error:
                raise CreatorError(f"Tracking {label!r} raised {error!r}.") from error
        if not math.isfinite(value):
            raise ModelError(f"The tracked {label!r} is {value} in some replication. Rewrite it.")
        return value

    return track


def _term(label: str, given: Any, model: Any, periods: Periods) -> Term:
    """An expression as a formula in the program's parameters, the node, and then the point."""
    parameters = periods.program.distribution.names
    places = {name: k for k, name in enumerate([*parameters, "", *periods.names]) if name}
    if isinstance(given, str):
        if given in places:
            return Parameter(places[given])
        if model is None or (component := model.find_component(given)) is None:
            raise ModelError(f"There is no {given!r} to track.{suggestion(given, places)}")
        given = component
    if not hasattr(given, "is_expression_type") or given.is_indexed():
        raise ModelError(f"{label!r} cannot be tracked. Give one Pyomo expression, such as a sum.")

    def term_of(leaf: Any) -> Term | None:
        name = getattr(leaf, "name", None)
        if model is None and name not in places:
            raise Unreadable(f"uses {leaf}, and only a declared model's constants are known")
        if name not in places and leaf.is_variable_type() and not leaf.fixed:
            raise Unreadable(f"uses {name}, which is in no constraint and so has no value")
        if name not in places and id(leaf) in uncertain:
            raise Unreadable(f"uses {name}, which is in no constraint and so is never drawn")
        return Parameter(places[name]) if name in places else None

    declared = declarations_on(model).uncertainties if model is not None else ()
    uncertain = {id(element) for one in declared for element in one.elements}
    try:
        return Walker(None, term_of).term(given)
    except Unreadable as error:
        raise ModelError(f"The tracked {label!r} {error}.") from None
