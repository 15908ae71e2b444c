"""Pyomo expressions as polynomials whose coefficients are terms in the uncertain parameters.

Pyomo's own visitors either evaluate parameters or settle an `Expr_if` by their present values.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression

from pyomo_sd.modeling.constants import Constants
from pyomo_sd.uncertainty.formula import OPERATIONS, Term, add, apply, is_random, multiply

# Parts of an expression that are still to be added, each with its factor.
Pending = list[tuple[Any, Term]]
_EXTREMA = (AbsExpression, MaxExpression, MinExpression)


class Unreadable(Exception):
    """A fault in an expression. The caller adds the name of the component that holds it."""


@dataclass(slots=True)
class Polynomial:
    """A polynomial of degree two at most, keyed by the names of its variables."""

    constant: Term = 0.0
    linear: dict[str, Term] = field(default_factory=dict)
    products: dict[tuple[str, str], Term] = field(default_factory=dict)

    @property
    def is_constant(self) -> bool:
        return not self.linear and not self.products

    def add_multiple(self, other: "Polynomial", factor: Term) -> None:
        self.constant = add(self.constant, multiply(factor, other.constant))
        for name, term in other.linear.items():
            _accumulate(self.linear, name, multiply(factor, term))
        for pair, term in other.products.items():
            _accumulate(self.products, pair, multiply(factor, term))

    def add_product(self, left: "Polynomial", right: "Polynomial", factor: Term) -> None:
        """Add `factor * left * right`. Both must be linear, unless one is constant."""
        self.add_multiple(right, multiply(factor, left.constant))
        self.add_multiple(
            Polynomial(0.0, left.linear, left.products), multiply(factor, right.constant)
        )
        for one, first in left.linear.items():
            for other, second in right.linear.items():
                term = multiply(factor, multiply(first, second))
                _accumulate(self.products, (min(one, other), max(one, other)), term)


def _accumulate(terms: dict[Any, Term], key: Any, term: Term) -> None:
    terms[key] = total = add(terms[key], term) if key in terms else term
    if total == 0:
        del terms[key]


class Walker:
    """Turns Pyomo expressions into polynomials."""

    def __init__(
        self,
        name_of: Callable[[Any], str] | None,
        term_of: Callable[[Any], Term | None],
        extremum_of: Callable[[Any, list[Polynomial]], str] | None = None,
    ) -> None:
        """`name_of` is asked for each free variable. `term_of` knows the uncertain parameters.

        Without `name_of`, it is asked for the variables too, which may then stand in any function.
        `extremum_of` names a variable to stand for an `abs`, `max` or `min` of linear operands.
        """
        self._name_of = name_of
        self._term_of = term_of
        self._extremum_of = extremum_of
        self._constants = Constants(self._is_free, self._read_early)
        # The subexpressions that were read by themselves, by id. Each is kept, so that its id is.
        self._known: dict[int, tuple[Any, Polynomial]] = {}
        self._met: set[int] = set()  # the named expressions in the polynomial that is being read
        self._extrema = 0

    def term(self, expression: Any) -> Term:
        if expression.__class__ in native_types:
            return _number(expression)
        if expression.is_parameter_type():
            return self._leaf(expression)
        found = self.polynomial(expression)
        if not found.is_constant:
            raise _nonlinear(expression)
        return found.constant

    def polynomial(self, expression: Any) -> Polynomial:
        return self.add_to(Polynomial(), expression, 1.0)

    def add_to(self, total: Polynomial, expression: Any, factor: Term) -> Polynomial:
        """Add a multiple of the expression to `total`, and return that."""
        pending: Pending = [(expression, factor)]  # not recursion, since sums can nest deeply
        outer, self._met = self._met, set()
        while pending:
            node, factor = pending.pop()
            step = _STEPS.get(node.__class__) or _step_for(node)
            step(self, node, factor, total, pending)
        self._met = outer
        return total

    def _add_shared(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        """For a subexpression that others may share, as the weeks of an autoregression do.

        One without variables becomes a single term. One with variables is multiplied out, unless
        it comes up again.
        """
        if id(node) in self._known or id(node) in self._met or node in self._constants:
            total.add_multiple(self._by_itself(node), factor)
        else:
            self._met.add(id(node))
            self._expand(node, factor, total, pending)

    def _add_fixed(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        """For an operation on parameters. One that has no other within it is quick to read anew."""
        for part in node.args:
            if part.__class__ not in native_types and part.is_expression_type():
                return self._add_shared(node, factor, total, pending)
        self._expand(node, factor, total, pending)

    def _by_itself(self, node: Any) -> Polynomial:
        if known := self._known.get(id(node)):
            return known[1]
        found, extrema, pending = Polynomial(), self._extrema, Pending()
        self._expand(node, 1.0, found, pending)
        for part, factor in reversed(pending):
            self.add_to(found, part, factor)
        if extrema == self._extrema:  # each use of one needs a variable of its own
            self._known[id(node)] = node, found
        return found

    def _read_early(self, node: Any) -> None:
        with suppress(Unreadable):  # it may lie in a branch that is not taken
            self._by_itself(node)

    def _is_free(self, leaf: Any) -> bool:
        return bool(self._name_of and leaf.is_variable_type() and not leaf.fixed)

    def _add_number(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        total.constant = add(total.constant, multiply(factor, _number(node)))

    def _add_leaf(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        total.constant = add(total.constant, multiply(factor, self._leaf(node)))

    def _add_variable(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        if node.fixed or self._name_of is None:
            self._add_leaf(node, factor, total, pending)
        else:
            _accumulate(total.linear, self._name_of(node), factor)

    def _add_monomial(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        coefficient, variable = node.args
        number = float(coefficient) if isinstance(coefficient, float) else self.term(coefficient)
        self._add_variable(variable, multiply(factor, number), total, pending)

    def _add_sum(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        pending += [(part, factor) for part in reversed(node.args)]

    def _leaf(self, node: Any) -> Term:
        if (term := self._term_of(node)) is not None:
            return term
        number = value(node, exception=False)
        if hasattr(number, "is_expression_type"):  # a Param keeps one that is assigned to it
            return self.term(number)
        if number is None:
            raise Unreadable(f"uses {node}, which has no value. Give it one")
        return _number(number)

    def _expand(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        if isinstance(node, nodes.ProductExpression):
            self._product(node, factor, total, pending)
        elif isinstance(node, nodes.SumExpression):
            self._add_sum(node, factor, total, pending)
        elif isinstance(node, nodes.NegationExpression):
            pending.append((node.arg(0), multiply(-1.0, factor)))
        elif node.is_named_expression_type():
            pending.append((node.expr, factor))
        elif isinstance(node, nodes.DivisionExpression):
            pending.append((node.arg(0), apply("divide", factor, self._operand(node, 1))))
        elif isinstance(node, nodes.PowExpression):
            total.add_multiple(self._power(node), factor)
        elif isinstance(node, nodes.Expr_ifExpression):
            total.add_multiple(self._choice(node), factor)
        elif isinstance(node, _EXTREMA):
            total.add_multiple(self._extremum(node), factor)
        else:
            total.constant = add(total.constant, multiply(factor, self._function(node)))

    def _product(self, node: Any, factor: Term, total: Polynomial, pending: Pending) -> None:
        left, right = node.args
        if right.__class__ in native_types or not right.is_potentially_variable():
            left, right = right, left
        if left.__class__ in native_types:
            pending.append((right, multiply(factor, _number(left))))
            return
        first = self.polynomial(left)
        if first.is_constant:
            pending.append((right, multiply(factor, first.constant)))
            return
        second = self.polynomial(right)
        if second.products or (first.products and second.linear):
            raise _nonlinear(node)
        total.add_product(first, second, factor)

    def _power(self, node: Any) -> Polynomial:
        base, exponent = self.polynomial(node.arg(0)), self._operand(node, 1)
        if base.is_constant or exponent == 0:
            return Polynomial(apply("power", base.constant, exponent))
        if exponent == 1:
            return base
        if exponent != 2 or base.products:
            raise _nonlinear(node)
        square = Polynomial()
        square.add_product(base, base, 1.0)
        return square

    def _choice(self, node: Any) -> Polynomial:
        condition = self._operand(node, 0)
        if not is_random(condition):
            return self.polynomial(node.arg(1 if condition else 2))
        then, otherwise = self.polynomial(node.arg(1)), self.polynomial(node.arg(2))

        def chosen(one: dict[Any, Term], other: dict[Any, Term]) -> dict[Any, Term]:
            return {
                k: apply("if", condition, one.get(k, 0.0), other.get(k, 0.0)) for k in one | other
            }

        return Polynomial(
            apply("if", condition, then.constant, otherwise.constant),
            chosen(then.linear, otherwise.linear),
            chosen(then.products, otherwise.products),
        )

    def _extremum(self, node: Any) -> Polynomial:
        operands = [self.polynomial(operand) for operand in node.args]
        if all(one.is_constant for one in operands):
            return Polynomial(apply(node.getname(), *(one.constant for one in operands)))
        if self._extremum_of is None or any(one.products for one in operands):
            raise _nonlinear(node)
        self._extrema += 1
        return Polynomial(linear={self._extremum_of(node, operands): 1.0})

    def _function(self, node: Any) -> Term:
        """Any other operation, which may involve no variable."""
        if isinstance(node, nodes.ExternalFunctionExpression):
            raise Unreadable(f"calls the external function {node}. Replace it by its value")
        operands = [self._operand(node, position) for position in range(node.nargs())]
        if isinstance(node, nodes.RangedExpression):
            below, above = ("<" if strict else "<=" for strict in node.strict)
            return apply("and", apply(below, *operands[:2]), apply(above, *operands[1:]))
        if isinstance(node, nodes.InequalityExpression):
            return apply("<" if node.strict else "<=", *operands)
        name = "==" if isinstance(node, nodes.EqualityExpression) else node.getname()
        if name not in OPERATIONS:
            raise Unreadable(f"uses {brief(node)}, which cannot be evaluated. Rewrite it")
        return apply(name, *operands)

    def _operand(self, node: Any, position: int) -> Term:
        found = self.polynomial(node.arg(position))
        if not found.is_constant:
            raise _nonlinear(node)
        return found.constant


Step = Callable[[Walker, Any, Term, Polynomial, Pending], None]
# Reading models is most of the time that many scenarios take, so each class is looked at once.
_STEPS: dict[type, Step] = {}


def _step_for(node: Any) -> Step:
    step: Step = Walker._expand
    if node.__class__ in native_types:
        step = Walker._add_number
    elif not node.is_expression_type():
        step = Walker._add_variable if node.is_variable_type() else Walker._add_leaf
    elif node.is_named_expression_type():
        step = Walker._add_shared
    elif not node.is_potentially_variable():
        step = Walker._add_fixed
    elif isinstance(node, nodes.MonomialTermExpression):
        step = Walker._add_monomial
    elif isinstance(node, nodes.SumExpression):
        step = Walker._add_sum
    return _STEPS.setdefault(node.__class__, step)


def _number(constant: Any) -> float:
    try:
        return float(constant)
    except (TypeError, ValueError, OverflowError):
        raise Unreadable(f"uses {brief(repr(constant))} as a number. Give it one") from None


def _nonlinear(node: Any) -> Unreadable:
    return Unreadable(f"has the nonlinear term {brief(node)}. Make it linear in the variables")


def brief(node: Any) -> str:
    text = str(node)
    return text if len(text) <= 80 else f"{text[:77]}..."
