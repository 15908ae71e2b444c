"""What a user declares on a model: its stages, and its uncertain parameters.

Declarations are a plain attribute of a block, which `clone()` copies along with the components.
"""

import itertools
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.core.base import BooleanVar, Param, Var
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.components import blocks_within, require_concrete
from pyomo_sd.modeling.declared.factors import factors_for
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.distributions import Factor

_ATTRIBUTE = "_pyomo_sd"
# By model, the ids of the elements that may be declared, so that no call walks all earlier ones.
_MAYBE_DECLARED: WeakKeyDictionary[Any, set[int]] = WeakKeyDictionary()


class _Shared(tuple[Factor, ...]):
    """Factors that clones share, since a user's sampler may be impossible to copy."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Shared":
        return self


@dataclass(eq=False)
class Uncertainty:
    """One call of `uncertain`: the parameters, their distribution, and when they are revealed."""

    elements: list[Any]
    factors: tuple[Factor, ...]
    stage: int
    is_stage_given: bool

    @property
    def last_stage(self) -> int:
        """A Markov chain takes a stage for each step."""
        steps = (len(one.states) for one in self.factors if isinstance(one, Chain))
        return self.stage + max(steps, default=1) - 1


@dataclass
class Declarations:
    # By stage, from the first: whole or single variables.
    decided: list[list[Any]] = field(default_factory=list)
    uncertainties: list[Uncertainty] = field(default_factory=list)

    @property
    def stage_count(self) -> int:
        return max(2, len(self.decided), *(one.last_stage for one in self.uncertainties))

    def add(self, decided: list[list[Any]]) -> None:
        pairs = itertools.zip_longest(self.decided, decided, fillvalue=())
        self.decided = [[*known, *more] for known, more in pairs]

    def stage_variables(self) -> list[list[Any]]:
        return [
            list({id(one): one for given in stage for one in _singles(given)}.values())
            for stage in self.decided
        ]

    def first_stage_variables(self) -> list[Any]:
        return next(iter(self.stage_variables()), [])


def first_stage(model: Any, *variables: Any) -> None:
    """Declare the variables that are decided before the outcome is known.

    Each argument is a whole variable, one element, a slice, or a list of those. Calls add up.
    Boolean variables count too, such as a disjunct's `indicator_var`.
    """
    _declare("first_stage", model, [variables], "model.x, ...")


def stages(model: Any, *variables: Any) -> None:
    """Declare the variables of each stage: one argument a stage, from the first on.

    A stage's variables are decided once its own uncertain parameters are known. If the last stage
    is left out, it takes all that are not listed. Calls add up.
    """
    _declare("stages", model, variables, "[model.x[1]], [model.x[2]], ...")


def _declare(who: str, model: Any, by_stage: Iterable[Any], example: str) -> None:
    require_concrete(model, f"The first argument of {who}")
    decided = [list(_flattened([stage])) for stage in by_stage]
    if not any(decided):
        raise ModelError(f"{who} got no variable. Call {who}(model, {example}).")
    for variable in itertools.chain(*decided):
        if getattr(variable, "ctype", None) not in (Var, BooleanVar):
            raise ModelError(
                f"{who} takes Pyomo variables, and {_described(variable)} is not one. "
                f"Call {who}(model, {example})."
            )
        if variable.model() is not model.model():
            raise ModelError(f"{variable.name} belongs to another model. Give this model's own.")
    whole = declarations_on(model.model())
    whole.add(decided)
    if len(whole.decided) > 1:
        _require_one_stage_each(whole.stage_variables())
    _own(model).add(decided)


def _require_one_stage_each(decided: list[list[Any]]) -> None:
    seen: dict[int, int] = {}
    for stage, variables in enumerate(decided, start=1):
        for variable in variables:
            if (earlier := seen.setdefault(id(variable), stage)) != stage:
                raise ModelError(
                    f"{variable.name} is listed in stages {earlier} and {stage}. List it once."
                )


def uncertain(param: Any, distribution: Any, stage: int | None = None) -> None:
    """Give a distribution to a mutable `Param`, to one element of it, or to a list of elements.

    Separate calls are independent of each other. The `Param`'s own value is left as it is.
    It is revealed just before the variables of `stage` are decided. That may be left out for a
    parameter which the second stage needs.
    A `Markov` chain starts there, and takes a stage for each of its steps.
    """
    given = list(_flattened([param]))
    elements = [element for one in given for element in _elements(one)]
    if not elements:
        raise ModelError("uncertain got no parameter. Give a mutable Param that has elements.")
    owner = some_of(one.name for one in given)
    if stage is not None and (not isinstance(stage, numbers.Integral) or stage < 2):
        raise ModelError(
            f"The stage of {owner} must be a whole number of 2 or more, not {stage!r}."
        )
    _require_undeclared(elements)
    factors = _Shared(factors_for(distribution, elements, owner))
    _own(elements[0].parent_block()).uncertainties.append(
        Uncertainty(elements, factors, int(stage or 2), stage is not None)
    )


def declarations_on(model: Any) -> Declarations:
    """The declarations of all its blocks. An inactive block's parameters may still be in use."""
    found = Declarations()
    for block in blocks_within(model):
        if own := block.__dict__.get(_ATTRIBUTE):
            found.add(own.decided)
            found.uncertainties += own.uncertainties
    return found


def without_declarations(model: Any) -> Any:
    """Strip the declarations from a model that is our own copy, and return it."""
    for block in blocks_within(model):
        block.__dict__.pop(_ATTRIBUTE, None)
    return model


def redeclare_stages(model: Any, decided: list[list[Any]]) -> None:
    """Replace the declared variables of each stage, on a model that is our own copy."""
    for block in blocks_within(model):
        if own := block.__dict__.get(_ATTRIBUTE):
            own.decided = []
    _own(model).add(decided)


def _own(block: Any) -> Declarations:
    if _ATTRIBUTE not in block.__dict__:
        setattr(block, _ATTRIBUTE, Declarations())
    return getattr(block, _ATTRIBUTE)


def _flattened(given: Iterable[Any]) -> Iterator[Any]:
    for item in given:
        is_group = isinstance(item, Iterable) and not isinstance(item, str)
        if isinstance(item, IndexedComponent_slice) or (is_group and not hasattr(item, "ctype")):
            yield from _flattened(item)
        else:
            yield item


def _described(given: Any) -> str:
    return f"the {type(given).__name__} {given}"


def _singles(variable: Any) -> Iterable[Any]:
    return variable.values() if variable.is_indexed() else [variable]


def _elements(param: Any) -> list[Any]:
    if isinstance(param, numbers.Number):
        raise ModelError(
            f"uncertain got the number {param}, as an element of an immutable Param is. "
            "Create the Param with mutable=True."
        )
    if getattr(param, "ctype", None) is not Param:
        raise ModelError(
            f"uncertain takes a mutable Pyomo Param, and {_described(param)} is not one. "
            "Call uncertain(model.demand, distribution)."
        )
    if param.parent_block() is None or not param.parent_component().is_constructed():
        raise ModelError(f"{param.name} is not built yet. Declare it on a concrete model.")
    if param.is_reference():
        return [element for one in param.values() for element in _elements(one)]
    if not param.parent_component().mutable:
        raise ModelError(f"The Param {param.name} is immutable. Create it with mutable=True.")
    if not param.is_indexed():
        return [param]
    # Without values of its own, a Param holds only the elements that were looked up so far.
    has_values = len(param) and all(one(exception=False) is not None for one in param.values())
    return [param[index] for index in (list(param) if has_values else param.index_set())]


def _require_undeclared(elements: list[Any]) -> None:
    model = elements[0].model()
    for element in elements:
        if element.model() is not model:
            raise ModelError(f"{element.name} belongs to another model. Give one model's own.")
    known = _MAYBE_DECLARED.get(model)
    if known is None or not known.isdisjoint(map(id, elements)):
        earlier = [e for one in declarations_on(model).uncertainties for e in one.elements]
        require_declared_once(earlier + elements)
        known = _MAYBE_DECLARED[model] = set(map(id, earlier))
    require_declared_once(elements)
    known.update(map(id, elements))


def require_declared_once(elements: Iterable[Any]) -> None:
    seen = set()
    for element in elements:
        if id(element) in seen:
            raise ModelError(
                f"{element.name} already has a distribution. Declare it once; to try another, "
                "clone the model before declaring."
            )
        seen.add(id(element))
