"""Domains that are not an interval of real or whole numbers: steps, lists of values, unions."""

import math
from typing import Any

import numpy as np
from pyomo.core.base.range import NumericRange

from pyomo_sd.modeling.constructs.linearization import Linearization
from pyomo_sd.modeling.polynomial import Unreadable
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import Term

MAX_PIECES = 10_000


def restrict_to_domain(model: Linearization, name: str, domain: Any) -> None:
    """Add the rows that keep an existing column within its variable's domain."""
    ranges = list(domain.ranges())
    if not ranges or not all(isinstance(one, NumericRange) for one in ranges):
        raise Unreadable(f"has the domain {domain}. Use a set of numbers")
    if len(ranges) == 1 and ranges[0].step:
        _add_steps(model, name, float(ranges[0].start), float(ranges[0].step))
        return
    column = model.columns[name]
    low, high = model.interval(column.lower)[0], model.interval(column.upper)[1]
    _add_choice(model, name, sorted({one for r in ranges for one in _pieces(r, low, high)}))


def _add_steps(model: Linearization, name: str, start: float, step: float) -> None:
    column = model.columns[name]
    column.integer = start.is_integer() and step.is_integer()
    end = model.interval(column.upper)[1] if step > 0 else model.interval(column.lower)[0]
    most = float(np.floor(max((end - start) / step, 0.0) + 1e-9))
    steps = model.add_helper(f"{name}.steps", 0.0, most, integer=True)
    model.add_row(f"{name}.domain", Row({name: 1.0, steps: -step}, start))


def _pieces(part: Any, low: float, high: float) -> list[tuple[float, float]]:
    """The intervals and the points of one range that lie within the variable's bounds."""
    ends = sorted((float(part.start), float(part.end)))
    low, high, step = max(low, ends[0]), min(high, ends[1]), abs(part.step)
    if low > high:
        return []
    if math.isinf(high - low):
        side = "upper" if high == math.inf else "lower"
        raise Unreadable(f"has gaps in its domain, and no {side} bound. Give it one")
    if not step:
        return [(low, high)]
    if (high - low) / step > MAX_PIECES:
        raise Unreadable(f"has over {MAX_PIECES:,} uneven values in its domain. Bound it closer")
    counts = range(math.ceil((low - part.start) / step), math.floor((high - part.start) / step) + 1)
    return [(point, point) for point in (float(part.start + k * step) for k in counts)]


def _add_choice(model: Linearization, name: str, pieces: list[tuple[float, float]]) -> None:
    chosen = [model.add_binary(f"{name}.piece[{k}]") for k in range(len(pieces))]
    model.add_row(f"{name}.domain", Row(dict.fromkeys(chosen, 1.0), 1.0))

    def excess_over(end: int) -> dict[str, Term]:
        ends = zip(chosen, (piece[end] for piece in pieces), strict=True)
        return {name: 1.0, **{binary: -value for binary, value in ends if value}}

    if all(low == high for low, high in pieces):
        model.columns[name].integer = all(low.is_integer() for low, _ in pieces)
        model.add_row(f"{name}.value", Row(excess_over(0)))
    else:
        model.add_row(f"{name}.lower", Row(excess_over(0), upper=math.inf))
        model.add_row(f"{name}.upper", Row(excess_over(1), lower=-math.inf))
