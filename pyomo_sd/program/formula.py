"""Coefficients as expressions of the uncertain parameters, evaluated for a whole sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyomo_sd.program.arrays import Floats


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
    return isinstance(term, Parameter | Operation)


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


def as_affine(term: Term) -> tuple[float, float] | None:
    """The offset and the slope of a term in one parameter, if it is a straight line."""
    if not isinstance(term, Operation):
        return (0.0, 1.0) if isinstance(term, Parameter) else (term, 0.0)
    parts = [part for part in map(as_affine, term.operands) if part is not None]
    if len(parts) < len(term.operands):
        return None
    if term.name == "sum":
        return sum(offset for offset, _ in parts), sum(slope for _, slope in parts)
    if term.name == "product" and not (parts[0][1] and parts[1][1]):
        (a, b), (c, d) = parts
        return a * c, a * d + b * c
    if term.name == "divide" and parts[1][0] and not parts[1][1]:
        return parts[0][0] / parts[1][0], parts[0][1] / parts[1][0]
    return None
