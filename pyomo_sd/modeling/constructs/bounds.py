"""Bounds on linear expressions that hold in every outcome, for use as a big-M."""

import math
import statistics
from collections.abc import Mapping
from functools import reduce
from typing import cast

from pyomo_sd.errors import UnsupportedError
from pyomo_sd.modeling.constructs.linearization import Linearization
from pyomo_sd.modeling.constructs.row_sides import RowSides, Side
from pyomo_sd.uncertainty.formula import Term, add, apply, is_random, multiply

# A bound past this is often a stand-in for none, so the constraints are asked for a better one.
_LOOSE = 1e5
_PASSES = 3
# A binary variable is whole only within a tolerance, which a big-M multiplies. So a bound may be
# only this many times the model's typical quantity, itself taken as at least the second number.
_LARGEST_RATIO, _LEAST_TYPICAL = 1e6, 10.0


class _Unbounded(Exception):
    """Its arguments are a variable's name and the sign of the side that has no bound."""


class Bounds:
    """Bounds from the variables' own bounds or, failing those, from the rows that always hold.

    A bound is a number where the distributions allow one, and otherwise follows the outcome.
    """

    def __init__(self, model: Linearization) -> None:
        self._model = model
        self._rows = [r for name, r in model.rows.items() if name not in model.conditional]
        self._maxima: dict[tuple[str, float], Term] = {}  # of the sign times the variable
        self._is_propagated = False
        self._largest = _LARGEST_RATIO * max(_typical_quantity(model), _LEAST_TYPICAL)

    def big_m(self, linear: Mapping[str, Term], constant: Term, sign: float, owner: str) -> Term:
        """How far the sign times the expression can rise above zero."""
        try:
            highest = self._highest(linear, constant, sign)
        except _Unbounded as missing:
            why = self._fault(*missing.args)
            raise UnsupportedError(
                f"{owner} needs a big-M that holds in every outcome, but {why}."
            ) from None
        return self._supremum(apply("max", highest, 0.0))

    def _fault(self, name: str, sign: float) -> str:
        side, top = "upper" if sign > 0 else "lower", self._maximum(name, sign)
        if top == math.inf:
            return f"{name} has no {side} bound. Give it one"
        return (
            f"the {side} bound of {name} is so large that rounding error would switch it off. "
            f"Give it one within {self._largest:.3g} of zero, or use larger units"
        )

    def _highest(self, linear: Mapping[str, Term], constant: Term, sign: float) -> Term:
        parts = (self._part(name, multiply(sign, factor)) for name, factor in linear.items())
        return reduce(add, parts, multiply(sign, constant))

    def _part(self, name: str, factor: Term) -> Term:
        low, high = self._model.interval(factor)
        signs = [1.0] * (high > 0) + [-1.0] * (low < 0)
        ends = [
            multiply(multiply(sign, factor), self._finite_maximum(name, sign)) for sign in signs
        ]
        return apply("max", *ends) if len(ends) == 2 else ends[0] if ends else 0.0

    def _finite_maximum(self, name: str, sign: float) -> Term:
        if not self._is_propagated and _is_loose(self._maximum(name, sign)):
            self._propagate()
        if self._is_usable(name, sign):
            return self._maximum(name, sign)
        if (extremum := self._model.extrema.get(name)) and extremum.sign == sign:
            ends = (self._highest(one.linear, one.constant, sign) for one in extremum.pieces)
            return apply("max", *ends)
        raise _Unbounded(name, sign)

    def _maximum(self, name: str, sign: float) -> Term:
        if (name, sign) not in self._maxima:
            column = self._model.columns[name]
            own = column.upper if sign > 0 else multiply(-1.0, column.lower)
            self._maxima[name, sign] = self._supremum(own)
        return self._maxima[name, sign]

    def _supremum(self, term: Term) -> Term:
        highest = self._model.interval(term)[1]
        return highest if math.isfinite(highest) else term

    def _propagate(self) -> None:
        self._is_propagated = True
        sides = RowSides(self._rows, list(self._model.columns), self._model.interval)
        for (name, sign), top in sides.maxima(self._numbers()).items():
            if _is_loose(old := self._maximum(name, sign)) and top < cast(float, old):
                self._maxima[name, sign] = top
        for _ in range(_PASSES):
            known = {key for key in self._keys() if self._is_usable(*key)}
            gains = [self._derive(*reason) for reason in sides.reasons(known)]
            if not any(gains):
                return

    def _keys(self) -> list[tuple[str, float]]:
        return [(name, sign) for name in self._model.columns for sign in (1.0, -1.0)]

    def _numbers(self) -> dict[tuple[str, float], float]:
        return {key: top for key in self._keys() if isinstance(top := self._maximum(*key), float)}

    def _is_usable(self, name: str, sign: float) -> bool:
        return not isinstance(top := self._maximum(name, sign), float) or top <= self._largest

    def _derive(self, name: str, sign: float, side: Side) -> bool:
        """Bound a variable by one side of a row, as a term that follows the outcome."""
        others = {other: factor for other, factor in side.factors.items() if other != name}
        try:
            rest = self._highest(others, multiply(-1.0, side.limit), -1.0)
        except _Unbounded:
            return False
        top = self._supremum(apply("divide", rest, multiply(sign, side.factors[name])))
        if is_random(top) or cast(float, top) < cast(float, self._maximum(name, sign)):
            self._maxima[name, sign] = top
        return self._is_usable(name, sign)


def _typical_quantity(model: Linearization) -> float:
    """The median size of the right-hand sides that bear on the user's own variables."""
    columns = model.columns
    sizes = [
        abs(end)
        for row in model.rows.values()
        if not all(columns[name].is_helper for name in row.coefficients)
        for end in model.interval(row.rhs)
        if 0 < abs(end) < math.inf
    ]
    return statistics.median_low(sizes or [0.0])


def _is_loose(top: Term) -> bool:
    return isinstance(top, float) and top > _LOOSE
