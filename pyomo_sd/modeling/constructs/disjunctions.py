"""Disjunctions, by big-M.

Pyomo's `gdp.bigm` takes each M from the parameters' present values, which other outcomes exceed.
"""

import math
from typing import Any

from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.constructs.bounds import Bounds
from pyomo_sd.modeling.constructs.linearization import Conditions, Linearization
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import add, multiply


def add_choice(
    model: Linearization, disjunction: Any, conditions: Conditions
) -> list[tuple[Any, Conditions]]:
    """Add the row that chooses. Return the disjuncts that can be chosen, and when each is."""
    row = Row(rhs=1.0, upper=0.0 if disjunction.xor else math.inf)
    possible = []
    for disjunct in disjunction.disjuncts:
        indicator = model.walker.polynomial(disjunct.binary_indicator_var)
        row.coefficients |= indicator.linear
        row.rhs = add(row.rhs, multiply(-1.0, indicator.constant))
        if indicator.is_constant and indicator.constant == 0:
            continue
        if not disjunct.active:
            raise ModelError(
                f"The disjunct {disjunct.name} is deactivated, but {disjunction.name} can still "
                "choose it. Fix its indicator_var to False, or activate it."
            )
        for name in indicator.linear:
            model.columns[name].is_helper = True
        possible.append((disjunct, (*conditions, *indicator.linear)))
    model.add_row(disjunction.name, row, conditions)
    model.linear_model.is_reformulated = True
    return possible


def relax_conditional_rows(model: Linearization, bounds: Bounds) -> None:
    """Relax each side of a disjunct's row by a big-M, so that it binds only when chosen."""
    for name, conditions in model.conditional.items():
        row = model.rows.pop(name)
        limits = {"upper": (1.0, row.upper), "lower": (-1.0, row.lower)}
        for side, (sign, limit) in limits.items():
            if limit == sign * math.inf:
                continue
            rhs = add(row.rhs, limit)
            big_m = bounds.big_m(row.coefficients, multiply(-1.0, rhs), sign, name)
            step, coefficients = multiply(sign, big_m), dict(row.coefficients)
            for indicator in conditions if big_m != 0 else ():
                coefficients[indicator] = add(coefficients.get(indicator, 0.0), step)
                rhs = add(rhs, step)
            sides = sorted((0.0, -sign * math.inf))
            model.rows[f"{name}.{side}"] = Row(coefficients, rhs, sides[0], sides[1])
