"""`Piecewise` blocks. Pyomo's own rows are used, except where they would be wrong."""

import math
from typing import Any

from pyomo.common.numeric_types import value
from pyomo.core.base import Var
from pyomo.core.base.piecewise import Bound
from pyomo.core.base.util import flatten_tuple

from pyomo_sd.modeling.components import restricts
from pyomo_sd.modeling.constructs.linearization import Conditions, Linearization, OrderedSet
from pyomo_sd.modeling.polynomial import Polynomial, Unreadable
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import Term, is_random, multiply

# How the names of the components that Pyomo puts into the block begin.
_PYOMOS_OWN = (
    *(f"{kind}_" for kind in ("SOS2", "CC", "DCC", "LOG", "DLOG", "MC", "INC", "BIGM", "bigm")),
    "simplified_piecewise_",
    "single_line_",
)
# Of the result less the function.
_LIMITS = {Bound.Equal: (0.0, 0.0), Bound.Lower: (0.0, math.inf), Bound.Upper: (-math.inf, 0.0)}


def rewrite_if_wrong(
    model: Linearization, block: Any, conditions: Conditions, may_be_random: bool
) -> bool:
    """Write the function as a convex combination if Pyomo's rows cannot stand for it.

    They hold the values that uncertain parameters had when the block was built, and its two BIGM
    representations cut off some of the graph.
    """
    points = [model.walker.term(point) for point in block._domain_pts]
    values = _given_values(model, block) if may_be_random else []
    is_uncertain = any(map(is_random, values))
    if not is_uncertain and block.component("BIGM_constraint1") is None:
        return False
    for name in block.component_map(active=True):
        if not name.startswith(_PYOMOS_OWN) and restricts(block.component(name).ctype):
            raise Unreadable(f"holds {name}, which is not Pyomo's own. Move it out")
    values = values if is_uncertain else [float(one) for one in block._range_pts]
    _add_convex_combination(model, block, points, values, conditions)
    return True


def adopt_rows(model: Linearization, block: Any, conditions: Conditions) -> None:
    """Make helpers of the block's variables, with the bounds that its rows imply."""
    points = [model.walker.term(point) for point in block._domain_pts]
    first, last = model.interval(points[0])[0], model.interval(points[-1])[1]
    for variable in block.component_data_objects(Var):
        kind, column = (variable.parent_component().local_name, model.columns.get(variable.name))
        if column and kind.startswith(_PYOMOS_OWN) and not variable.fixed:
            is_share = kind != "MC_poly_x"
            low, high = (0.0, 1.0) if is_share else (min(first, 0.0), max(last, 0.0))
            column.lower = max(model.interval(column.lower)[0], low)
            column.upper = min(model.interval(column.upper)[1], high)
            column.is_helper = True
    for name in model.walker.polynomial(block._x).linear:
        # Pyomo leaves this row out if the argument's present bounds lie within the breakpoints.
        if is_random(model.columns[name].lower) or is_random(model.columns[name].upper):
            model.add_row(f"{block.name}.domain", Row({name: 1.0}, 0.0, first, last), conditions)
            model.linear_model.is_reformulated = True


def _given_values(model: Linearization, block: Any) -> list[Term]:
    """As the user wrote them, before Pyomo evaluated them. Empty if a function gave them."""
    component = block.parent_component()
    rule, index = component._f_rule, (block.index(),) * component.is_indexed()
    if not callable(rule):
        listed = rule[block.index()] if isinstance(rule, dict) else rule
        return [model.walker.term(one) for one in listed]
    # What a function closes over may have changed since, so a second call is only a check.
    try:
        calls = (flatten_tuple((index, value(point))) for point in block._domain_pts)
        again = [model.walker.term(rule(block.parent_block(), *given)) for given in calls]
    except Exception:
        return []
    if any(map(is_random, again)):
        raise Unreadable(
            "has uncertain values, which Pyomo has replaced by numbers. Give f_rule as a list or "
            "a dict of expressions, not as a function"
        )
    return []


def _add_convex_combination(
    model: Linearization, block: Any, points: list[Term], values: list[Term], conditions: Conditions
) -> None:
    name = block.name
    weights = [model.add_helper(f"{name}.weight[{k}]", 0.0, 1.0) for k in range(len(points))]
    model.add_row(f"{name}.weights", Row(dict.fromkeys(weights, 1.0), 1.0), conditions)
    for part, variable, levels, limits in (
        ("argument", block._x, points, _LIMITS[Bound.Equal]),
        ("result", block._y, values, _LIMITS[block._bound_type]),
    ):
        own = model.walker.polynomial(variable)
        mix = {w: multiply(-1.0, one) for w, one in zip(weights, levels, strict=False) if one != 0}
        row = Row(own.linear | mix, multiply(-1.0, own.constant), *limits)
        model.add_row(f"{name}.{part}", row, conditions)
    members = [Polynomial(linear={weight: 1.0}) for weight in weights]
    model.ordered_sets.append(OrderedSet(name, members, 2, conditions))
