"""A plain linear Pyomo model as flat lists: the fast way to read the second and later scenarios.

It makes no names and no rows, and reads Pyomo's slots directly. Its arithmetic is that of
`extraction.py`, step for step, so that a number which is the same in two scenarios reads the same.
"""

from collections.abc import Sequence
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple, cast

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base import Binary, Constraint, NonNegativeReals, Objective, Reals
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
    NPV_NegationExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.modeling.components import active_components, name_prefix, restricts
from pyomo_sd.modeling.extraction import bounded_expression, row_limits
from pyomo_sd.modeling.polynomial import Polynomial, Walker

_VARIABLES = {VarData, ScalarVar}
_SUMS = {LinearExpression, SumExpression}
_NAMED = {ScalarExpression, ExpressionData}
_CONSTRAINTS = {ConstraintData, ScalarConstraint}
_RELATIONS = {EqualityExpression: 0.0, InequalityExpression: inf}  # the width of the range
_NO_DOMAIN = (-inf, inf, False)
_COMMON_DOMAINS = {
    id(Reals): _NO_DOMAIN,
    id(NonNegativeReals): (0.0, inf, False),
    id(Binary): (0.0, 1.0, True),
}
_IS_ACTIVE, _INDEX = attrgetter("_active"), attrgetter("_index")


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


def snapshot(model: Any, decided: Sequence[Sequence[Any]], fixed: Sequence[Any] = ()) -> Snapshot:
    """`decided` has the variables of each stage but the last. The `fixed` ones get columns too."""
    (objective,), constraints = _objectives_and_constraints(model)
    terms = _Terms()
    numbers = [terms.add_expression(objective.expr)]
    for constraint in constraints:
        numbers += terms.add_constraint(constraint)
    variables, (*stages, _, term_variables) = _counted(*decided, fixed, terms.variables)
    lower, upper, domains = _bounds(variables, sum(map(len, (*decided, fixed))))
    structure = Structure(
        not objective.is_minimizing(),
        stages,
        _labels(variables, model),
        domains,
        _labels(constraints, model),
        term_variables,
        terms.ends,
    )
    return Snapshot(structure, lower + upper + numbers + terms.coefficients)


def _objectives_and_constraints(model: Any) -> tuple[list[Any], list[Any]]:
    """The active ones. A model with no block and no reference is read without Pyomo's iterators."""
    found: dict[type, list[Any]] = {Objective: [], Constraint: []}
    for component, _ in model._decl_order:
        if component is not None and restricts(kind := component._ctype) and component.active:
            if kind not in found or component._data.__class__ is not dict:
                break
            found[kind] += filter(_IS_ACTIVE, component._data.values())
    else:
        return found[Objective], found[Constraint]
    components = active_components(model)
    if not components.has_only(Objective, Constraint):
        raise NeedsExtraction
    return components.of(Objective), components.of(Constraint)


def _counted(*groups: Sequence[Any]) -> tuple[list[Any], list[list[int]]]:
    """The distinct variables in the order met, and each group as positions among them."""
    variables: list[Any] = []
    positions: dict[int, int] = {}
    counted: list[list[int]] = []
    for group in groups:
        own = []
        for variable in group:
            if (key := id(variable)) not in positions:
                positions[key] = len(variables)
                variables.append(variable)
            own.append(positions[key])
        counted.append(own)
    return variables, counted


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
            elif left.__class__ in native_numeric_types:
                if -INFINITE_BOUND < (limit := float(left)) < INFINITE_BOUND and (
                    right.is_potentially_variable()
                ):
                    return 0.0, slack, limit - self.add_expression(right)
            elif _is_difference(left, right):
                return -slack, 0.0, -self.add_expression(left, right)
        low, body, high = bounded_expression(constraint)
        rhs = -self.add_expression(body)
        return row_limits(_limit(low, -inf), _limit(high, inf), rhs)

    def add_expression(self, expression: Any, subtracted: Any = None) -> float:
        """Add its terms, and return its constant."""
        self._named: set[int] = set()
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
            elif kind in _NAMED:
                constant = self._add_named(node, own, constant)
            elif kind in _VARIABLES or _is_constant(node):
                constant = _plus(constant, own, node)
            elif kind is ProductExpression:
                number, rest = node.args[:: -1 if _is_constant(node.args[1]) else 1]
                if not _is_constant(number):
                    raise NeedsExtraction
                constant = self._add((rest,), own * _number(number), constant)
            elif kind is DivisionExpression and _is_constant(node.args[1]):
                constant = self._add(node.args[:1], own / _number(node.args[1]), constant)
            else:
                raise NeedsExtraction
        return constant

    def _add_named(self, node: Any, factor: float, constant: float) -> float:
        """With the general walker's arithmetic. One that comes up again is left to that walker."""
        if id(node) in self._named:
            raise NeedsExtraction
        self._named.add(id(node))
        before = len(self.variables)
        total = self._add((node.expr,), factor, constant)
        return total if len(self.variables) > before else _plus(constant, factor, node)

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


def _constants() -> Walker:
    """A new one each time, since a walker remembers the values that it has read."""
    return Walker(_refuse_variable, lambda _: None)


def _is_constant(node: Any) -> bool:
    return node.__class__ in native_numeric_types or not node.is_potentially_variable()


def _is_difference(left: Any, right: Any) -> bool:
    """Whether Pyomo's body is `left - right`, with the terms in that order."""
    return (
        left.is_potentially_variable()
        and right.is_potentially_variable()
        and right.__class__ is not NegationExpression
    )


def _number(node: Any) -> float:
    kind = node.__class__
    if kind in native_numeric_types:
        return float(node)
    if kind is ParamData and node._value.__class__ in native_numeric_types:
        return float(node._value)
    if kind is NPV_NegationExpression and node.arg(0).__class__ is ParamData:
        return 0.0 - _number(node.arg(0))
    return cast(float, _constants().term(node))


def _plus(constant: float, factor: float, node: Any) -> float:
    """`constant + factor * node`, for a node with no free variable."""
    if node.__class__ in native_numeric_types:
        return constant + factor * float(node)
    return cast(float, _constants().add_to(Polynomial(constant), node, factor).constant)


def _limit(limit: Any, absent: float) -> float:
    number = absent if limit is None else _number(limit)
    return absent if abs(number) >= INFINITE_BOUND and number * absent > 0 else number


def _bounds(variables: list[Any], listed: int) -> tuple[list[Any], list[Any], list[Any]]:
    """Their own bounds, and their domains. Only the first `listed` can be fixed."""
    lower, upper, domains = [], [], []
    known, plain = _COMMON_DOMAINS.copy(), native_numeric_types
    for one in variables:
        if one.__class__ not in _VARIABLES:
            raise NeedsExtraction
        low, high, key = one._lb, one._ub, id(one._domain)
        lower.append(-inf if low is None else float(low) if type(low) in plain else _number(low))
        upper.append(inf if high is None else float(high) if type(high) in plain else _number(high))
        domains.append(known.get(key) or known.setdefault(key, _domain(one)))
    for k, one in enumerate(variables[:listed]):
        if one._fixed:
            lower[k] = upper[k] = _number(one)
            domains[k] = _NO_DOMAIN
    return lower, upper, domains


def _domain(variable: Any) -> tuple[float, float, bool]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise NeedsExtraction
    low, high = variable.domain.bounds()
    return _limit(low, -inf), _limit(high, inf), not variable.is_continuous()


def _labels(elements: list[Any], model: Any) -> Labels:
    prefixes: list[str] = []
    known: dict[int, str] = {}
    last, prefix = None, ""
    for element in elements:
        if (owner := element._component) is not last:
            if (key := id(owner)) not in known:
                known[key] = name_prefix(owner(), model)
            last, prefix = owner, known[key]
        prefixes.append(prefix)
    return Labels(prefixes, list(map(_INDEX, elements)))
