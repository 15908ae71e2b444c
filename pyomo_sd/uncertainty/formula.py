"""Coefficients as expressions of the uncertain parameters, evaluated for a whole sample."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """One column of a sample of the uncertain parameters."""

    index: int


@dataclass(frozen=True)
class Operation:
    """One of `OPERATIONS`, applied to terms."""

    name: str
    operands: tuple["Term", ...]


Term = float | Parameter | Operation
_RANDOM = (Parameter, Operation)


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *operands: reduce(function, operands)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": _folded(np.add),
    "product": _folded(np.multiply),
    "max": _folded(np.maximum),
    "min": _folded(np.minimum),
    "and": _folded(np.logical_and),
    "divide": np.divide,
    "power": np.power,
    "if": np.where,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "abs": np.abs,
    **{
        name: getattr(np, name)
        for stem in ("sin", "cos", "tan")
        for name in (stem, f"{stem}h", f"a{stem}", f"a{stem}h")
    },
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "ceil", "floor")},
}


def is_random(term: Term) -> bool:
    return isinstance(term, _RANDOM)


def any_random(terms: Iterable[Term]) -> bool:
    return not set(map(type, terms)).isdisjoint(_RANDOM)


def apply(name: str, *operands: Term) -> Term:
    """The operation as a term; a plain number when no operand is random."""
    if any(map(is_random, operands)):
        return Operation(name, operands)
    with np.errstate(all="ignore"):
        return float(OPERATIONS[name](*operands))


def add(left: Term, right: Term) -> Term:
    if isinstance(left, float) and isinstance(right, float):
        return left + right
    if left == 0 or right == 0:
        return right if left == 0 else left
    if isinstance(left, Operation) and left.name == "sum":
        return Operation("sum", (*left.operands, right))  # long sums stay shallow
    return apply("sum", left, right)


def multiply(left: Term, right: Term) -> Term:
    if isinstance(left, float) and isinstance(right, float):
        return left * right
    if left == 0 or right == 0:
        return 0.0
    if left == 1 or right == 1:
        return right if left == 1 else left
    return apply("product", left, right)


def evaluate(term: Term, parameters: Floats) -> Floats | float:
    """The term's value in each row of `parameters`."""
    if isinstance(term, Parameter):
        return parameters[:, term.index]
    if isinstance(term, Operation):
        values = OPERATIONS[term.name](*(evaluate(part, parameters) for part in term.operands))
        return np.asarray(values, dtype=float)
    return term


def parameters_in(term: Term) -> set[int]:
    if isinstance(term, Operation):
        return set().union(*map(parameters_in, term.operands))
    return {term.index} if isinstance(term, Parameter) else set()


def renumbered(term: Term, places: Mapping[int, int]) -> Term:
    """The term for a sample that has each parameter in another place."""
    if isinstance(term, Operation):
        return Operation(term.name, tuple(renumbered(one, places) for one in term.operands))
    return Parameter(places[term.index]) if isinstance(term, Parameter) else term


def slope(term: Term, index: int) -> Term | None:
    """The term's slope in one parameter, if it is a straight line in that parameter alone."""
    if index not in parameters_in(term):
        return 0.0
    if not isinstance(term, Operation):
        return 1.0
    found = [slope(operand, index) for operand in term.operands]
    slopes = [one for one in found if one is not None]
    if len(slopes) < len(found):
        return None
    if term.name == "sum":
        return reduce(add, slopes)
    if term.name == "product" and 0 in slopes:
        return add(multiply(slopes[0], term.operands[1]), multiply(term.operands[0], slopes[1]))
    if term.name == "divide" and slopes[1] == 0:
        return apply("divide", slopes[0], term.operands[1])
    if term.name == "if" and slopes[0] == 0:
        return apply("if", term.operands[0], *slopes[1:])
    return None


def as_affine(term: Term, index: int) -> tuple[float, float] | None:
    """The offset and the slope of a term in this one parameter, if it is a straight line."""
    if not isinstance(rise := slope(term, index), float):
        return None
    return float(np.sum(evaluate(term, np.zeros((1, index + 1))))), rise


def interval(term: Term, support: Floats) -> tuple[float, float]:
    """Bounds on the term, from a row of the parameters' least values and one of their greatest."""
    if not isinstance(term, Operation):
        return (term, term) if isinstance(term, float) else tuple(support[:, term.index].tolist())
    parts = [interval(operand, support) for operand in term.operands]
    if term.name == "sum":
        return sum(low for low, _ in parts), sum(high for _, high in parts)
    if term.name in ("max", "min"):
        pick = max if term.name == "max" else min
        return pick(low for low, _ in parts), pick(high for _, high in parts)
    if term.name == "if":
        return min(parts[1][0], parts[2][0]), max(parts[1][1], parts[2][1])
    if term.name in ("abs", "exp", "sqrt") or (term.name == "power" and term.operands[1] == 2):
        return _nonnegative_interval(term, *parts[0])
    if term.name == "divide" and parts[1][0] * parts[1][1] > 0:
        parts[1] = (1 / parts[1][1], 1 / parts[1][0])
    elif term.name != "product":
        return -np.inf, np.inf
    products = [a * b if a and b else 0.0 for a in parts[0] for b in parts[1]]
    return min(products), max(products)


def _nonnegative_interval(term: Operation, low: float, high: float) -> tuple[float, float]:
    """Of a function that is monotone on either side of zero, from its argument's interval."""
    low = max(low, 0.0) if term.name == "sqrt" else low
    points = np.clip([low, 0.0, high], low, max(low, high))
    with np.errstate(over="ignore"):
        values = OPERATIONS[term.name](points, *term.operands[1:])
    return float(values.min()), float(values.max())
