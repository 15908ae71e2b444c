"""A plain linear Pyomo model as flat lists: the fast way to read the second and later scenarios.

It makes no names and no rows, and reads Pyomo's slots directly. Its arithmetic is that of
`extraction.py`, step for step, so that a number which is the same in two scenarios reads the same.
"""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple, cast

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base import Constraint, Objective
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import (
    DivisionExpression,
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.modeling.components import active_components, name_prefix
from pyomo_sd.modeling.extraction import row_limits
from pyomo_sd.modeling.polynomial import Polynomial, Walker

_VARIABLES = {VarData, ScalarVar}
_SUMS = {LinearExpression, SumExpression}
_CONSTRAINTS = {ConstraintData, ScalarConstraint}
_RELATIONS = {EqualityExpression: 0.0, InequalityExpression: math.inf}  # how far below the limit
_NO_DOMAIN = (-math.inf, math.inf, False)


class NeedsExtraction(Exception):
    """The model has something that only the general reader can deal with."""


class Labels(NamedTuple):
    """What settles the names of some elements: each one's `name_prefix`, and its index."""

    prefixes: list[str]
    indices: list[Any]


class Structure(NamedTuple):
    """All but the numbers. Variables are counted in the order in which they were met."""

    maximize: bool
    decided: list[list[int]]
    variables: Labels
    domains: list[tuple[float, float, bool]]  # the ends, and whether it is integer
    rows: Labels
    term_variables: list[int]  # the objective's terms, and then each row's
    term_ends: list[int]


class Snapshot(NamedTuple):
    structure: Structure
    # Each variable's lower bound, each one's upper bound, the objective's constant, each row's
    # two limits and right-hand side, and each term's coefficient.
    numbers: list[Any]


def snapshot(model: Any, decided: Sequence[Sequence[Any]]) -> Snapshot:
    """`decided` has the variables of each stage but the last."""
    components = active_components(model)
    if not components.has_only(Objective, Constraint):
        raise NeedsExtraction
    (objective,), constraints = components.of(Objective), components.of(Constraint)
    terms = _Terms()
    numbers = [terms.add_expression(objective.expr)]
    for constraint in constraints:
        numbers += terms.add_constraint(constraint)
    identities = list(map(id, terms.variables))
    met = {id(one): one for stage in decided for one in stage}
    met.update(zip(identities, terms.variables, strict=True))
    variables, count = list(met.values()), dict(zip(met, range(len(met)), strict=True))
    lower, upper, domains = _bounds(variables, sum(map(len, decided)))
    structure = Structure(
        not objective.is_minimizing(),
        [[count[id(one)] for one in stage] for stage in decided],
        _labels(variables, model),
        domains,
        _labels(constraints, model),
        list(map(count.__getitem__, identities)),
        terms.ends,
    )
    return Snapshot(structure, lower + upper + numbers + terms.coefficients)


class _Terms:
    """The linear terms of expressions, end to end. A variable may occur twice in one."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.coefficients: list[float] = []
        self.ends: list[int] = []

    def add_constraint(self, constraint: Any) -> tuple[Any, Any, Any]:
        """Add its terms, and return its two limits and its right-hand side."""
        relation: Any = constraint._expr if constraint.__class__ in _CONSTRAINTS else None
        slack = _RELATIONS.get(relation.__class__)
        if slack is not None:
            left, right = relation.args
            if right.__class__ in native_numeric_types:
                if -INFINITE_BOUND < (limit := float(right)) < INFINITE_BOUND:
                    return -slack, 0.0, limit - self.add_expression(left)
            elif _is_difference(left, right):
                return -slack, 0.0, -self.add_expression(left, right)
        low, body, high = constraint.to_bounded_expression()
        rhs = -self.add_expression(body)
        return row_limits(_limit(low, -math.inf), _limit(high, math.inf), rhs)

    def add_expression(self, expression: Any, subtracted: Any = None) -> float:
        """Add its terms, and return its constant."""
        try:
            constant = self._add((expression,), 1.0, 0.0)
            if subtracted is not None:
                constant = self._add((subtracted,), -1.0, constant)
        except (NeedsExtraction, RecursionError):
            constant = self._add_any(expression if subtracted is None else expression - subtracted)
        self.ends.append(len(self.variables))
        return constant

    def _add(self, nodes: Sequence[Any], factor: float, constant: float) -> float:
        """Add `factor` times a sum of the commonest nodes. Nearly all the time is spent here."""
        for node in nodes:
            kind, own = node.__class__, factor
            if kind is MonomialTermExpression:
                number, node = node.args
                kind = node.__class__
                own *= (
                    float(number) if number.__class__ in native_numeric_types else _number(number)
                )
            if kind in _VARIABLES and not node._fixed:
                self.variables.append(node)
                self.coefficients.append(own)
            elif kind in _SUMS:
                constant = self._add(node.args, own, constant)
            elif kind is NegationExpression:
                constant = self._add(node.args, -own, constant)
            elif kind in _VARIABLES or _is_constant(node):
                constant = _plus(constant, own, node)
            elif kind is ProductExpression:
                number, rest = node.args[:: -1 if _is_constant(node.args[1]) else 1]
                if not _is_constant(number):
                    raise NeedsExtraction
                constant = self._add((rest,), own * _number(number), constant)
            elif kind is DivisionExpression and _is_constant(node.args[1]):
                constant = self._add(node.args[:1], own / _number(node.args[1]), constant)
            elif kind in (ScalarExpression, ExpressionData):
                constant = self._add((node.expr,), own, constant)
            else:
                raise NeedsExtraction
        return constant

    def _add_any(self, expression: Any) -> float:
        """Start the expression again, with the general walker."""
        start = self.ends[-1] if self.ends else 0
        del self.variables[start:], self.coefficients[start:]
        met: dict[str, Any] = {}

        def name_of(variable: Any) -> str:
            met[name := str(id(variable))] = variable
            return name

        found = Walker(name_of, lambda _: None).polynomial(expression)
        if found.products:
            raise NeedsExtraction
        # A variable whose terms cancel still has its column, with its bounds.
        terms: list[tuple[str, Any]] = [*((name, 0.0) for name in met), *found.linear.items()]
        self.variables += [met[name] for name, _ in terms]
        self.coefficients += [coefficient for _, coefficient in terms]
        return cast(float, found.constant)


def _refuse_variable(variable: Any) -> str:
    raise NeedsExtraction


_CONSTANTS = Walker(_refuse_variable, lambda _: None)


def _is_constant(node: Any) -> bool:
    return node.__class__ in native_numeric_types or not node.is_potentially_variable()


def _is_difference(left: Any, right: Any) -> bool:
    """Whether Pyomo's body is `left - right`, with the terms in that order."""
    return (
        left.__class__ not in native_numeric_types
        and left.is_potentially_variable()
        and right.is_potentially_variable()
        and right.__class__ is not NegationExpression
    )


def _number(node: Any) -> float:
    if node.__class__ is ParamData and node._value.__class__ in native_numeric_types:
        return float(node._value)
    return cast(float, _CONSTANTS.term(node))


def _plus(constant: float, factor: float, node: Any) -> float:
    """`constant + factor * node`, for a node with no free variable."""
    if node.__class__ in native_numeric_types:
        return constant + factor * float(node)
    return cast(float, _CONSTANTS.add_to(Polynomial(constant), node, factor).constant)


def _limit(limit: Any, absent: float) -> float:
    number = absent if limit is None else _number(limit)
    return absent if abs(number) >= INFINITE_BOUND and number * absent > 0 else number


def _bounds(variables: list[Any], listed: int) -> tuple[list[Any], list[Any], list[Any]]:
    """Their own bounds, and their domains. Only the first `listed` can be fixed."""
    if not _VARIABLES.issuperset(map(type, variables)):
        raise NeedsExtraction
    lower = _side([one._lb for one in variables], -math.inf)
    upper = _side([one._ub for one in variables], math.inf)
    identities = [id(one._domain) for one in variables]
    known = {k: _domain(one) for k, one in dict(zip(identities, variables, strict=True)).items()}
    domains = list(map(known.__getitem__, identities))
    for k, one in enumerate(variables[:listed]):
        if one._fixed:
            lower[k] = upper[k] = _number(one)
            domains[k] = _NO_DOMAIN
    return lower, upper, domains


def _side(bounds: list[Any], absent: float) -> list[Any]:
    plain = native_numeric_types
    return [absent if b is None else b if b.__class__ in plain else _number(b) for b in bounds]


def _domain(variable: Any) -> tuple[float, float, bool]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise NeedsExtraction
    low, high = variable.domain.bounds()
    return _limit(low, -math.inf), _limit(high, math.inf), not variable.is_continuous()


def _labels(elements: list[Any], model: Any) -> Labels:
    owners = list(map(attrgetter("_component"), elements))
    identities = list(map(id, owners))
    distinct = dict(zip(identities, owners, strict=True))
    prefixes = {key: name_prefix(owner(), model) for key, owner in distinct.items()}
    return Labels(list(map(prefixes.__getitem__, identities)), [one._index for one in elements])
