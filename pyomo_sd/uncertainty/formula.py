"""Coefficients as expressions of the uncertain parameters, evaluated for a whole sample.

Terms share subterms, and may nest deeply: an autoregression is a chain as long as the horizon. So
nothing here recurses, and each walk visits a shared subterm once.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np

from pyomo_sd.arrays import Floats

Value = TypeVar("Value")
_FEW = 32  # operations
_LONGEST_SUM = 256  # adding to a sum copies its operands
_CANCELLED = 2.0**-8  # a sum below this share of its terms has lost digits that a check would miss


@dataclass(frozen=True)
class Parameter:
    """One column of a sample of the uncertain parameters."""

    index: int


@dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """One of `OPERATIONS`, applied to terms. Two are equal if they are built alike."""

    name: str
    operands: tuple["Term", ...]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operation):
            return NotImplemented
        if self is other or hash(self) != hash(other):
            return self is other
        places = as_steps([self, other])[1]
        return places[0] == places[1]

    def __hash__(self) -> int:
        if "_hash" not in vars(self):
            for one in operations_in([self], lambda one: "_hash" not in vars(one)):
                vars(one)["_hash"] = hash((one.name, one.operands))
        return int(vars(self)["_hash"])

    def __reduce__(self) -> tuple[Any, ...]:
        return _last_of_steps, (as_steps([self])[0],)

    def __repr__(self) -> str:
        return f"Operation{as_steps([self])[0]}"


Term = float | Parameter | Operation
# A number, a parameter's index, or an operation's name and the places of its operands' steps.
Step = float | int | tuple[Any, ...]
# A term's slope in each of its parameters. None where it is no straight line in that one alone.
Slopes = dict[int, Term | None]
Range = tuple[float, float]
_RANDOM = (Parameter, Operation)


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *operands: reduce(function, operands)


def _sum(*operands: Any) -> Any:
    """Where the terms cancel, the short decimal within their rounding error: 0.3 - 0.1 * 3 is 0."""
    total, size = sum(operands), sum(map(abs, operands))
    if not np.count_nonzero(cancels := abs(total) < _CANCELLED * size):
        return total
    total = np.array(total, float)
    own, error = total[cancels], np.spacing(1.0) * np.asarray(size)[cancels]
    with np.errstate(all="ignore"):
        shift = 10.0 ** (-2 - np.ceil(np.log10(error)))
        short = np.rint(own * shift) / shift + 0.0
    total[cancels] = np.where(np.abs(short - own) <= error, short, own)
    return total


OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": _sum,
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
    if isinstance(left, Operation) and left.name == "sum" and len(left.operands) < _LONGEST_SUM:
        return Operation("sum", (*left.operands, right))
    return apply("sum", left, right)


def multiply(left: Term, right: Term) -> Term:
    if isinstance(left, float) and isinstance(right, float):
        return left * right
    if left == 0 or right == 0:
        return 0.0
    if left == 1 or right == 1:
        return right if left == 1 else left
    return apply("product", left, right)


def operations_in(
    terms: Iterable[Term], enters: Callable[[Operation], bool] | None = None
) -> list[Operation]:
    """Each operation once, after those in its operands. `enters` may prune the walk."""
    found: list[Operation] = []
    seen: set[int] = set()
    path: list[Operation] = []
    waiting = [iter(terms)]
    while waiting:
        for one in waiting[-1]:
            if isinstance(one, Operation) and id(one) not in seen:
                seen.add(id(one))
                if enters is None or enters(one):
                    path.append(one)
                    waiting.append(iter(one.operands))
                    break
        else:
            waiting.pop()
            if path:
                found.append(path.pop())
    return found


def _fold(
    terms: Sequence[Term],
    of_leaf: Callable[[float | Parameter], Value],
    of_operation: Callable[[Operation, list[Value]], Value],
) -> Iterator[Value]:
    """A value for each term, from its operands' values. Each is kept only until its last use."""
    if Operation not in map(type, terms):
        yield from map(of_leaf, cast(Sequence[float | Parameter], terms))
        return
    order, uses = operations_in(terms), dict[int, int]()
    for parts in (terms, *(one.operands for one in order)):
        for part in parts:
            uses[id(part)] = uses.get(id(part), 0) + 1
    known: dict[int, Value] = {}

    def take(term: Term) -> Value:
        if not isinstance(term, Operation):
            return of_leaf(term)
        uses[key := id(term)] -= 1
        return known[key] if uses[key] else known.pop(key)

    upcoming = iter(order)
    for term in terms:
        while isinstance(term, Operation) and id(term) not in known:
            one = next(upcoming)
            known[id(one)] = of_operation(one, list(map(take, one.operands)))
        yield take(term)


def as_steps(terms: Sequence[Term]) -> tuple[list[Step], list[int]]:
    """The terms as a flat list in which equal subterms stand once, and each term's place in it."""
    places: dict[tuple[type, Step], int] = {}

    def place(step: Step) -> int:
        return places.setdefault((type(step), step), len(places))

    def of_leaf(leaf: float | Parameter) -> int:
        return place(int(leaf.index) if isinstance(leaf, Parameter) else float(leaf))

    found = list(_fold(terms, of_leaf, lambda one, parts: place((one.name, *parts))))
    return [step for _, step in places], found


def from_steps(steps: Iterable[Step]) -> list[Term]:
    """The term of each step that `as_steps` gave."""
    terms: list[Term] = []
    for step in steps:
        if isinstance(step, tuple):
            terms.append(Operation(step[0], tuple(terms[place] for place in step[1:])))
        else:
            terms.append(Parameter(step) if isinstance(step, int) else step)
    return terms


def _last_of_steps(steps: list[Step]) -> Term:
    return from_steps(steps)[-1]


def evaluate_all(terms: Sequence[Term], parameters: Floats) -> Iterator[Floats | float]:
    """Each term's value in each row of `parameters`."""

    def of_leaf(leaf: float | Parameter) -> Floats | float:
        return parameters[:, leaf.index] if isinstance(leaf, Parameter) else leaf

    return _fold(terms, of_leaf, lambda one, parts: np.asarray(OPERATIONS[one.name](*parts), float))


def evaluate(term: Term, parameters: Floats) -> Floats | float:
    """The term's value in each row of `parameters`."""
    if isinstance(term, Operation):
        return next(evaluate_all([term], parameters))
    return parameters[:, term.index] if isinstance(term, Parameter) else term


def parameters_in(term: Term) -> set[int]:
    if not isinstance(term, Operation):
        return {term.index} if isinstance(term, Parameter) else set()
    order = operations_in([term], lambda one: "_bits" not in vars(one))
    parts = [part for one in order for part in one.operands]
    if _is_shallow(order) and not any(map(_has_bits, (term, *parts))):
        return {part.index for part in parts if isinstance(part, Parameter)}
    # A long term's subterms remember their parameters, since the next term is likely to share them.
    for one in order:
        vars(one)["_bits"] = reduce(operator.or_, map(_bits, one.operands))
    bits = _bits(term)
    packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return set(np.flatnonzero(np.unpackbits(packed, bitorder="little")).tolist())


def _is_shallow(order: list[Operation]) -> bool:
    """Whether few of the operations hold others, as in a sum of products."""
    return len(order) < _FEW or sum(Operation in map(type, one.operands) for one in order) < _FEW


def _has_bits(term: Term) -> bool:
    return isinstance(term, Operation) and "_bits" in vars(term)


def _bits(term: Term) -> int:
    """One bit for each of its parameters."""
    if isinstance(term, Operation):
        return int(vars(term)["_bits"])
    return 1 << int(term.index) if isinstance(term, Parameter) else 0


def renumbered(term: Term, places: Mapping[int, int]) -> Term:
    """The term for a sample that has each parameter in another place."""
    return substituted(term, lambda parameter: Parameter(places[parameter.index]))


def substituted(term: Term, replacement: Callable[[Parameter], Term]) -> Term:
    """The term with another in the place of each parameter."""

    def of_leaf(leaf: float | Parameter) -> Term:
        return replacement(leaf) if isinstance(leaf, Parameter) else leaf

    if not isinstance(term, Operation):
        return of_leaf(term)
    return next(_fold([term], of_leaf, lambda one, parts: Operation(one.name, tuple(parts))))


def slopes(terms: Sequence[Term]) -> Iterator[Slopes]:
    return _fold(
        terms, lambda leaf: {leaf.index: 1.0} if isinstance(leaf, Parameter) else {}, _slopes
    )


def slope(term: Term, index: int) -> Term | None:
    """The term's slope in one parameter, if it is a straight line in that parameter alone."""

    def of_leaf(leaf: float | Parameter) -> Slopes:
        return {index: 1.0} if isinstance(leaf, Parameter) and leaf.index == index else {}

    return next(_fold([term], of_leaf, _slopes)).get(index, 0.0)


def _slopes(term: Operation, parts: list[Slopes]) -> Slopes:
    if term.name != "sum":
        indices = dict.fromkeys(index for part in parts for index in part)
        return {k: _slope(term, [part.get(k, 0.0) for part in parts]) for k in indices}
    found = dict(parts[0])
    for part in parts[1:]:
        for index, rise in part.items():
            before = found.get(index, 0.0)
            found[index] = None if before is None or rise is None else add(before, rise)
    return found


def _slope(term: Operation, found: list[Term | None]) -> Term | None:
    """From the slopes of its operands."""
    rises = [one for one in found if one is not None]
    if len(rises) < len(found):
        return None
    if term.name == "product" and 0 in rises:
        return add(multiply(rises[0], term.operands[1]), multiply(term.operands[0], rises[1]))
    if term.name == "divide" and rises[1] == 0:
        return apply("divide", rises[0], term.operands[1])
    if term.name == "if" and rises[0] == 0:
        return apply("if", term.operands[0], *rises[1:])
    return None


def as_affine(term: Term, index: int) -> tuple[float, float] | None:
    """The offset and the slope of a term in this one parameter, if it is a straight line."""
    if not isinstance(rise := slope(term, index), float):
        return None
    return float(np.sum(evaluate(term, np.zeros((1, index + 1))))), rise


def intervals(terms: Sequence[Term], support: Floats) -> Iterator[Range]:
    """Bounds on each term, from a row of the parameters' least values and one of their greatest."""

    def of_leaf(leaf: float | Parameter) -> Range:
        if isinstance(leaf, Parameter):
            return tuple(support[:, leaf.index].tolist())
        return leaf, leaf

    return _fold(terms, of_leaf, _interval)


def interval(term: Term, support: Floats) -> Range:
    return (term, term) if isinstance(term, float) else next(intervals([term], support))


def _interval(term: Operation, parts: list[Range]) -> Range:
    """From the intervals of its operands."""
    if term.name == "sum":
        lows, highs = zip(*parts, strict=True)
        return float(_sum(*lows)), float(_sum(*highs))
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
