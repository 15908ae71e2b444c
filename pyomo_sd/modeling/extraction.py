"""Reading one Pyomo model into a named linear model."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from pyomo.core.base import Constraint, LogicalConstraint, Objective, SOSConstraint
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.errors import ModelError, UnsupportedError, some_of
from pyomo_sd.modeling.components import Components, active_components, name_prefix
from pyomo_sd.modeling.constructs.bounds import Bounds
from pyomo_sd.modeling.constructs.disjunctions import add_choice, relax_conditional_rows
from pyomo_sd.modeling.constructs.domains import restrict_to_domain
from pyomo_sd.modeling.constructs.expansion import Expansion, needs_expansion
from pyomo_sd.modeling.constructs.extrema import add_extremum, require_convex
from pyomo_sd.modeling.constructs.linearization import Conditions, Linearization
from pyomo_sd.modeling.constructs.piecewise import adopt_rows, rewrite_if_wrong
from pyomo_sd.modeling.constructs.reformulations import has_frozen_reformulation
from pyomo_sd.modeling.constructs.sos import add_ordered_set, note_ordered_set
from pyomo_sd.modeling.polynomial import Polynomial, Unreadable, Walker
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row
from pyomo_sd.uncertainty.formula import Term, add, interval, multiply

Result = TypeVar("Result")


class Uncertain(Protocol):
    """A model's uncertain parameters."""

    def term_of(self, leaf: Any) -> Term | None:
        """The term for a `Param`, if it is uncertain."""

    def interval(self, term: Term) -> tuple[float, float]:
        """The least and the greatest value of a term over all outcomes."""


def extract(
    model: Any,
    decided: Sequence[Sequence[Any]],
    uncertain: Uncertain | None = None,
    known_names: dict[tuple[str, Any], str] | None = None,
) -> NamedLinearModel:
    """The active part of the model, with its constructs made linear. Fixed variables are constants.

    `decided` has the variables of each stage but the last, which takes all the others.

    Pyomo is slow to spell names. Those of like models can be shared through `known_names`.
    """
    parts, expansion = active_components(model), None
    has_booleans = any(isinstance(one, BooleanVarData) for stage in decided for one in stage)
    has_logic = parts.has_any(Arc, Disjunct, LogicalConstraint) and needs_expansion(model)
    is_frozen = uncertain is not None and has_frozen_reformulation(
        model, lambda leaf: uncertain.term_of(leaf) is not None
    )
    if has_booleans or has_logic or is_frozen:
        expansion = Expansion(model, decided, is_frozen)
        model, decided, parts = (
            expansion.model,
            expansion.decided,
            active_components(expansion.model),
        )
    names = {} if known_names is None else known_names
    return _Extraction(model, len(decided) + 1, uncertain, names, expansion).read(decided, parts)


class _Extraction:
    def __init__(
        self,
        model: Any,
        stages: int,
        uncertain: Uncertain | None,
        known_names: dict[tuple[str, Any], str],
        expansion: Expansion | None,
    ) -> None:
        self.linear_model = NamedLinearModel(
            model.name, stages=stages, is_reformulated=expansion is not None
        )
        self._model, self._known_names, self._expansion = model, known_names, expansion
        self._component_names: dict[int, tuple[str, str]] = {}
        self._column_names: dict[int, str] = {}
        self._may_be_random = uncertain is not None
        self._owner: Any = None  # the constraint or the objective that is being read
        self._disjuncts: dict[int, Any] = {}
        self._chosen: dict[int, Conditions] = {}  # the disjuncts that were read, by id
        self._walker = Walker(self._column_name, _terms(uncertain, expansion), self._extremum)
        bounds = uncertain.interval if uncertain else partial(interval, support=np.empty((2, 0)))
        self._linear = Linearization(self.linear_model, self._walker, bounds)

    def read(self, decided: Sequence[Sequence[Any]], parts: Components) -> NamedLinearModel:
        listed = []
        for stage, variables in enumerate(decided, start=1):
            for variable in variables:
                listed.append(column := self.linear_model.columns[self._column_name(variable)])
                column.stage = min(column.stage, stage)
        self._owner = _only(parts.of(Objective), self._model)
        _reading(self._read_objective, "objective", self._owner)
        self._read_parts(parts, ())
        self._finish_constructs()
        for column in listed:
            column.is_helper = False
        return self.linear_model

    def _read_parts(self, parts: Components, conditions: Conditions) -> None:
        for one in parts.of(Arc) + parts.of(LogicalConstraint):
            raise UnsupportedError(
                f"{one.name} lies outside the model's active blocks. Move it in."
            )
        for constraint in parts.of(Constraint):
            self._owner = constraint
            row = _reading(self._row, "constraint", constraint)
            self._linear.add_row(self._name(constraint), row, conditions)
        for block in parts.of(PiecewiseData):
            _reading(partial(self._read_piecewise, conditions), "piecewise function", block)
        for one in parts.of(SOSConstraint):
            _reading(partial(note_ordered_set, self._linear, conditions=conditions), "set", one)
        self._disjuncts |= {id(one): one for one in parts.of(Disjunct)}
        for one in parts.of(Disjunction):
            _reading(partial(self._read_disjunction, conditions), "disjunction", one)

    def _read_piecewise(self, conditions: Conditions, block: Any) -> None:
        if not rewrite_if_wrong(self._linear, block, conditions, self._may_be_random):
            self._read_parts(active_components(block), conditions)
            adopt_rows(self._linear, block, conditions)

    def _read_disjunction(self, conditions: Conditions, disjunction: Any) -> None:
        for disjunct, own in add_choice(self._linear, disjunction, conditions):
            if id(disjunct) in self._chosen:
                if self._chosen[id(disjunct)] != own:
                    raise Unreadable(f"shares {disjunct.name} with one nested elsewhere. Copy it")
                continue
            self._chosen[id(disjunct)] = own
            for objective in (parts := active_components(disjunct)).of(Objective):
                raise Unreadable(f"holds the objective {objective.name}. Move it out")
            self._read_parts(parts, own)

    def _finish_constructs(self) -> None:
        model = self._linear
        for key, disjunct in self._disjuncts.items():
            indicator = disjunct.binary_indicator_var
            if key not in self._chosen and not (indicator.fixed and indicator.value == 0):
                raise UnsupportedError(
                    f"{disjunct.name} is a Disjunct of no active Disjunction. Add it to one, or "
                    "deactivate it."
                )
        if model.extrema:
            require_convex(model)
        if model.ordered_sets or model.conditional:
            bounds = Bounds(model)
            for ordered in model.ordered_sets:
                add_ordered_set(model, ordered, bounds)
            relax_conditional_rows(model, bounds)

    def _extremum(self, node: Any, operands: list[Polynomial]) -> str:
        return add_extremum(self._linear, node, operands, self._owner)

    def _name(self, element: Any) -> str:
        component = element.parent_component()
        if (known := self._component_names.get(id(component))) is None:
            known = name_prefix(component, self._model), component.name
            self._component_names[id(component)] = known
        key = (known[0], index := element.index())
        if (name := self._known_names.get(key)) is None:
            # As `element.name`, which would spell the component's name anew for each element.
            suffix = "" if element is component else index_repr(index)
            name = self._known_names[key] = known[1] + suffix
        return name

    def _column_name(self, variable: Any) -> str:
        """The variable's column is added when it is first met."""
        name = self._column_names.get(id(variable))
        if name is None:
            boolean = self._expansion.names.get(id(variable)) if self._expansion else None
            name = self._column_names[id(variable)] = boolean or self._name(variable)
            if name in self.linear_model.columns:
                raise ModelError(f"Two variables are named {name}. Is one from another model?")
            _reading(self._add_column, "variable", variable)
        return name

    def _add_column(self, variable: Any) -> None:
        name, stage = self._column_names[id(variable)], self.linear_model.stages
        if variable.fixed:
            fixed = self._walker.term(variable)
            self.linear_model.columns[name] = Column(fixed, fixed, stage=stage)
            return
        lower, upper = self._limit(variable.lower, -math.inf), self._limit(variable.upper, math.inf)
        column = self.linear_model.columns[name] = Column(lower, upper, stage=stage)
        if self._expansion:
            column.is_helper = id(variable) in self._expansion.added
        if not variable.is_continuous():
            column.integer = variable.is_integer()
            if not column.integer:
                restrict_to_domain(self._linear, name, variable.domain)

    def _read_objective(self, objective: Any) -> None:
        found = self._walker.polynomial(objective.expr)
        self.linear_model.maximize = not objective.is_minimizing()
        self.linear_model.constant, self.linear_model.products = found.constant, found.products
        for name, cost in found.linear.items():
            self.linear_model.columns[name].cost = cost

    def _row(self, constraint: Any) -> Row:
        try:
            low, body, high = bounded_expression(constraint)
        except ValueError as error:
            raise Unreadable("has a variable in an outer limit. Split it in two") from error
        found = _linear(self._walker.polynomial(body))
        rhs = multiply(-1.0, found.constant)
        lower = self._limit(low, -math.inf)
        upper = lower if high is low and low is not None else self._limit(high, math.inf)
        lower, upper, rhs = row_limits(lower, upper, rhs)
        return Row(found.linear, rhs, lower, upper)

    def _limit(self, expression: Any, absent: float) -> Term:
        if expression is None:
            return absent
        if expression.__class__ in (float, int) and abs(expression) < INFINITE_BOUND:
            return float(expression)
        limit = self._walker.term(expression)
        is_infinite = (
            isinstance(limit, float) and abs(limit) >= INFINITE_BOUND and limit * absent > 0
        )
        return absent if is_infinite else limit


def bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    """Its lower limit, body and upper limit. One that is only a template is written out first."""
    if hasattr(constraint, "template_expr"):
        _ = constraint.expr
    return tuple(constraint.to_bounded_expression())


def row_limits(lower: Term, upper: Term, rhs: Term) -> tuple[Term, Term, Term]:
    """The same three, with the limit of an equation or a one-sided row moved into `rhs`."""
    if lower == upper:
        return 0.0, 0.0, add(rhs, lower)
    if upper == math.inf and lower != -math.inf:
        return 0.0, math.inf, add(rhs, lower)
    if lower == -math.inf and upper != math.inf:
        return -math.inf, 0.0, add(rhs, upper)
    return lower, upper, rhs


def _terms(uncertain: Uncertain | None, copy: Expansion | None) -> Callable[[Any], Term | None]:
    if uncertain is None:
        return lambda _: None
    return (lambda leaf: uncertain.term_of(copy.original(leaf))) if copy else uncertain.term_of


def _linear(found: Polynomial) -> Polynomial:
    for left, right in found.products:
        raise Unreadable(
            f"has the nonlinear term {left} * {right}. Make it linear in the variables"
        )
    return found


def _reading(read: Callable[[Any], Result], kind: str, component: Any) -> Result:
    """Call `read`, and name the component in any error."""
    try:
        return read(component)
    except Unreadable as error:
        raise ModelError(f"The {kind} {component.name} {error}.") from None
    except RecursionError:
        raise ModelError(f"The {kind} {component.name} is nested too deeply. Split it.") from None


def _only(objectives: list[Any], model: Any) -> Any:
    if not objectives:
        raise ModelError(f"The model {model.name} has no active objective. Add one.")
    if len(objectives) > 1:
        names = some_of(objective.name for objective in objectives)
        raise ModelError(f"The model has several active objectives ({names}). Keep one active.")
    return objectives[0]
