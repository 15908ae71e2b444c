"""`abs`, `max` and `min` of variables, by an epigraph variable that bounds all their pieces.

The helper equals the function only where the model presses it towards them, as convex uses do.
"""

import math
from typing import Any

from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.constructs.linearization import Extremum, Linearization
from pyomo_sd.modeling.polynomial import Polynomial, brief
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import Term, is_random, multiply


def add_extremum(model: Linearization, node: Any, operands: list[Polynomial], owner: Any) -> str:
    """Add an epigraph variable for `node` in the constraint or objective `owner`, and name it."""
    function, pieces = node.getname(), list(operands)
    if function == "abs":
        pieces.append(Polynomial())
        pieces[1].add_multiple(pieces[0], -1.0)
    sign = -1.0 if function == "min" else 1.0
    # Counted within the owner, so that the name is the same in every scenario.
    model.extremum_counts[id(owner)] += 1
    name = f"{owner.name}.{function}[{model.extremum_counts[id(owner)]}]"
    model.add_helper(name, 0.0 if function == "abs" else -math.inf)
    model.extrema[name] = Extremum(sign, pieces, node, owner)
    for place, piece in enumerate(pieces):
        rest = {column: multiply(-sign, term) for column, term in piece.linear.items()}
        row = Row({name: sign, **rest}, multiply(sign, piece.constant), upper=math.inf)
        model.add_row(f"{name}.piece[{place}]", row)
    return name


def require_convex(model: Linearization) -> None:
    """Refuse any `abs`, `max` or `min` whose epigraph variable could lie off the function."""
    linear_model, extrema = model.linear_model, model.extrema
    for name in extrema.keys() & {name for pair in linear_model.products for name in pair}:
        raise _refusal(extrema[name], "in a product of variables")
    for name in extrema:
        _require_convex_use(
            model, name, linear_model.columns[name].cost, -1.0 if linear_model.maximize else 1.0
        )
    for row_name, row in linear_model.rows.items():
        for name, term in row.coefficients.items():
            if name not in extrema or row_name.startswith(f"{name}.piece["):
                continue
            if row.upper != math.inf:
                _require_convex_use(model, name, term, 1.0)
            if row.lower != -math.inf:
                _require_convex_use(model, name, term, -1.0)


def _require_convex_use(model: Linearization, name: str, factor: Term, side: float) -> None:
    """Check one use, in which the model gains by making `side * factor * helper` small."""
    extremum = model.extrema[name]
    if model.interval(multiply(side * extremum.sign, factor))[0] < 0:
        doubt = ", for some values of its uncertain coefficient" * is_random(factor)
        raise _refusal(extremum, f"where it is not convex{doubt}")


def _refusal(extremum: Extremum, where: str) -> ModelError:
    allowed = "minimised, or bounded above" if extremum.sign > 0 else "maximised, or bounded below"
    return ModelError(
        f"{extremum.owner.name} has the nonlinear term {brief(extremum.node)} {where}. It can only "
        f"be {allowed}. Otherwise write its cases as a Disjunction."
    )
