"""One Pyomo model as a draft, and a decision back into that model."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.core.base import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_sd.modeling.polynomial import Polynomial, Unreadable, Walker
from pyomo_sd.program.arrays import INFINITE_BOUND
from pyomo_sd.program.draft import Column, Draft, Row
from pyomo_sd.program.errors import ModelError, UnsupportedError, some_of
from pyomo_sd.program.formula import Term, add, multiply

_READ_KINDS = (Block, Constraint, Objective, Suffix)


def require_concrete(model: Any, source: str) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(f"{source} is of type {type(model).__name__}. Give a ConcreteModel.")
    if not model.is_constructed():
        raise ModelError(f"{source} is an abstract model. Use what create_instance() returns.")


def extract(
    model: Any, first_stage: Iterable[Any], term_of: Callable[[Any], Term | None] = lambda _: None
) -> Draft:
    """The active part of the model. Fixed variables are constants."""
    _refuse_other_components(model)
    return _Extraction(model, first_stage, term_of).draft


def load_decision(first_stage: Iterable[Any], decision: Mapping[str, float]) -> None:
    for variable in first_stage:
        if not variable.fixed and variable.name in decision:
            variable.set_value(decision[variable.name], skip_validation=True)


class _Extraction:
    def __init__(
        self, model: Any, first_stage: Iterable[Any], term_of: Callable[[Any], Term | None]
    ) -> None:
        self.draft = Draft(model.name)
        self._names: dict[int, str] = {}
        self._walker = Walker(self._name_of, term_of)
        for variable in first_stage:
            self.draft.columns[self._name_of(variable)].stage = 1
        self._read_objective(_only_objective(model))
        for constraint in model.component_data_objects(Constraint, active=True):
            name = constraint.name
            with _reading(f"The constraint {name}"):
                self.draft.rows[name] = self._row(constraint)

    def _name_of(self, variable: Any) -> str:
        """The name of the variable's column, which is added when it is first met."""
        name = self._names.get(id(variable))
        if name is None:
            name = self._names[id(variable)] = variable.name
            if name in self.draft.columns:
                raise ModelError(f"Two variables are named {name}. Is one from another model?")
            with _reading(f"The variable {name}"):
                self.draft.columns[name] = self._column(variable)
        return name

    def _column(self, variable: Any) -> Column:
        if variable.fixed:
            fixed = self._walker.term(variable)
            return Column(fixed, fixed)
        integer = not variable.is_continuous()
        if integer and not variable.is_integer():
            raise Unreadable(f"has the domain {variable.domain}. Use an interval")
        lower, upper = self._limit(variable.lower, -math.inf), self._limit(variable.upper, math.inf)
        return Column(lower, upper, integer=integer)

    def _read_objective(self, objective: Any) -> None:
        with _reading(f"The objective {objective.name}"):
            found = self._walker.polynomial(objective.expr)
        self.draft.maximize = not objective.is_minimizing()
        self.draft.constant, self.draft.products = found.constant, found.products
        for name, cost in found.linear.items():
            self.draft.columns[name].cost = cost

    def _row(self, constraint: Any) -> Row:
        try:
            low, body, high = constraint.to_bounded_expression()
        except ValueError as error:
            raise Unreadable("has a variable in an outer limit. Split it in two") from error
        found = _linear(self._walker.polynomial(body))
        rhs = multiply(-1.0, found.constant)
        lower = self._limit(low, -math.inf)
        upper = lower if high is low and low is not None else self._limit(high, math.inf)
        if lower == upper:
            return Row(found.linear, add(rhs, lower))
        if upper == math.inf and lower != -math.inf:
            return Row(found.linear, add(rhs, lower), upper=math.inf)
        if lower == -math.inf and upper != math.inf:
            return Row(found.linear, add(rhs, upper), lower=-math.inf)
        return Row(found.linear, rhs, lower, upper)

    def _limit(self, expression: Any, absent: float) -> Term:
        limit = absent if expression is None else self._walker.term(expression)
        is_endless = isinstance(limit, float) and limit / math.copysign(INFINITE_BOUND, absent) >= 1
        return absent if is_endless else limit


def _linear(found: Polynomial) -> Polynomial:
    for left, right in found.products:
        raise Unreadable(
            f"has the nonlinear term {left} * {right}. Make it linear in the variables"
        )
    return found


@contextmanager
def _reading(component: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise ModelError(f"{component} {error}.") from None
    except RecursionError:
        raise ModelError(
            f"{component} is nested too deeply. Add variables for its parts."
        ) from None


def _only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if not objectives:
        raise ModelError(f"The model {model.name} has no active objective. Add one.")
    if len(objectives) > 1:
        names = some_of(objective.name for objective in objectives)
        raise ModelError(f"The model has several active objectives ({names}). Keep one active.")
    return objectives[0]


def _refuse_other_components(model: Any) -> None:
    """Special ordered sets, disjunctions and the like must not be dropped in silence."""
    for kind in model.collect_ctypes(active=True):
        restricts = issubclass(kind, ActiveComponent) or kind.__name__ == "DerivativeVar"
        if restricts and kind not in _READ_KINDS:
            for component in model.component_data_objects(kind, active=True):
                raise UnsupportedError(
                    f"{component.name} is a {kind.__name__}, which no method here can handle. "
                    "Transform it into linear constraints, or deactivate it."
                )
